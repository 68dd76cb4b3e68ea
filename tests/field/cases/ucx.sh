#!/bin/bash
# UCX hooks libc to learn when memory goes, since a network card may still have it registered.
packages=(libucx-dev)
subjects=(unmapped)
proof='^most of the block went, and UCX missed 0 pages$'

run() {
    gcc -O2 -fno-builtin -o unmapped "$programs/unmapped.c" -lucm -lucs
    ./unmapped
}
