#!/bin/bash
# Builds and runs Go that calls malloc through cgo.
packages=(golang-go)
subjects=(go blocks)
proof='^128000 blocks'

run() {
    CGO_ENABLED=1 go build "$programs/blocks.go"
    ./blocks
}
