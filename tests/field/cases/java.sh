#!/bin/bash
# javac, then the JIT compilers and direct buffers under two collectors.
packages=(openjdk-17-jdk-headless)
subjects=(javac java)
proof='^1000 pieces'

run() {
    javac -d . "$programs/Squeeze.java"
    for collector in G1 Parallel; do
        text | java "-XX:+Use${collector}GC" -XX:MaxDirectMemorySize=64m Squeeze
    done
}
