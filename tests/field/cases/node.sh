#!/bin/bash
# Worker threads, buffers, zlib, and HTTP on loopback.
packages=(nodejs)
subjects=(node)
proof='^12 different replies$'

run() {
    text >input
    node "$programs/workers.js" <input
}
