#!/bin/bash
# Builds and runs safe Rust that stores an unset value in a new block.
packages=(rustc-web)
subjects=(rustc unset)
proof='^0$'

run() {
    rustc -O "$programs/unset.rs"
    ./unset
}
