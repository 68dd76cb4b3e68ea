#!/bin/bash
# Compresses and expands on threads, with dictionaries of hundreds of megabytes.
packages=(xz-utils)
subjects=(xz)
proof='^input.xz: intact$'

run() {
    text >input
    xz --keep -9 --threads=4 --block-size=1MiB input
    sha256sum input.xz
    xz --decompress --stdout --threads=4 input.xz | cmp - input && echo 'input.xz: intact'
}
