#!/bin/bash
# Builds the same C++ with link-time optimization and runs it, then parses all of libstdc++.
packages=(g++)
subjects=(cc1plus lto1 unset)
proof='^0$'

run() {
    g++ -std=c++17 -O2 -flto -o unset "$programs/unset.cpp"
    ./unset
    echo '#include <bits/stdc++.h>' | g++ -std=c++20 -S -o - -x c++ - | sha256sum
}
