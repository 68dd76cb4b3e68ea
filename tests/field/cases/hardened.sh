#!/bin/bash
# Interpreters under the filter of a hardened systemd unit, which kills at any other system call:
#     SystemCallFilter=@system-service
#     SystemCallFilter=~@ipc
#     SystemCallFilter=pipe pipe2 @pkey
# Without the last line, Node.js does not run on glibc either.
packages=(systemd libseccomp-dev ruby nodejs python3)
subjects=(ruby3.1 node python3.11)
proof='^ipcmk: exit status 159$'

# calls_in GROUP: its system calls, and those of the groups in it.
calls_in() {
    local name
    for name in $(systemd-analyze syscall-filter "$1" | awk 'NR > 1 && $1 !~ /^#/ { print $1 }'); do
        if [[ $name == @* ]]; then calls_in "$name"; else echo "$name"; fi
    done
}

run() {
    gcc -O2 -o allow_only "$programs/allow_only.c" -lseccomp
    calls_in @system-service | grep -vFx -f <(calls_in @ipc | grep -vx 'pipe2\?') >allowed
    calls_in @pkey >>allowed
    text >input
    ./allow_only allowed ipcmk --queue >&2 || echo "ipcmk: exit status $?"
    ./allow_only allowed ruby "$programs/words.rb" "$corpus"/*.h
    ./allow_only allowed node "$programs/workers.js" <input
    PYTHONMALLOC=malloc ./allow_only allowed python3 -c '
import collections, sys
text = sys.stdin.read()
for step in range(1, 5):
    print(collections.Counter(text.split()[::step]).most_common(1), len(bytes(step << 22)))' <input
}
