#!/bin/bash
# Builds and runs the C++ twin of the Rust program.
packages=(clang)
subjects=(clang unset)
proof='^0$'

run() {
    clang++ -std=c++17 -O2 -o unset "$programs/unset.cpp"
    ./unset
}
