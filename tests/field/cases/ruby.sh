#!/bin/bash
# Threads, C extensions, compaction and fork; then RDoc parses a library.
packages=(ruby)
subjects=(ruby3.1)
proof='^[0-9]{5,} words$'

run() {
    ruby "$programs/words.rb" "$corpus"/*.h
    rdoc --quiet --op pages /usr/lib/ruby/3.1.0/{set,optparse,time}.rb
    sha256sum pages/*.html
}
