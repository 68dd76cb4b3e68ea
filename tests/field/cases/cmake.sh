#!/bin/bash
# C++: configures a project, and builds it with Ninja.
packages=(cmake ninja-build)
subjects=(cmake ninja)
proof='Linking C shared library'

run() {
    cat >CMakeLists.txt <<END
cmake_minimum_required(VERSION 3.20)
project(witness C)
find_package(Threads REQUIRED)
add_compile_definitions(_GNU_SOURCE)
add_library(witness SHARED $programs/../witness.c)
END
    cmake -G Ninja -B build
    ninja -C build
    cmake --help-full | sha256sum
}
