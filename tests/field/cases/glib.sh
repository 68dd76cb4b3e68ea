#!/bin/bash
# GLib's installed tests of its containers, strings, threads and objects, with all memory from malloc.
packages=(libglib2.0-tests)
subjects=("$part")
proof='^ok '

parts() {
    printf '%s\n' array-test asyncqueue bookmarkfile bytes closure convert gvariant hash keyfile \
        mainloop markup-parse mem-overflow memory-output-stream object queue rcbox regex signals \
        spawn-multithreaded strfuncs string task thread thread-pool tree utils
}

run() {
    local tests=/usr/libexec/installed-tests/glib
    G_SLICE=always-malloc "$tests/$part" --seed=R02S00000001000000020000000300000004 | grep -v '^#'
}
