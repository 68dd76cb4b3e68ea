#!/bin/bash
# Rust: searches a tree on four threads.
packages=(ripgrep)
subjects=(rg)
proof='^[0-9]{4,} matches$'

run() {
    rg --threads=4 --stats --count '\w+_(\w{3}_)+\w+' "$corpus" | grep -v seconds | sort
    rg --threads=4 --multiline --pcre2 --only-matching 'struct (\w+) \{[^}]*\1' "$corpus" | sort
}
