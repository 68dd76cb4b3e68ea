#!/bin/bash
# C and C++ programs in gVisor's sandbox, which has a kernel and a vDSO of its own.
packages=(runsc g++)
subjects=(ls sort unset)
proof='^[0-9a-f]{64}  -$'

run() {
    g++ -O2 -o unset "$programs/unset.cpp"
    text >input
    # What the sandbox writes to files stays inside it, so the witness's lines leave by its output.
    # shellcheck disable=SC2016 # for the inner shell to expand
    runsc --rootless --network=none --root="$PWD/state" 'do' bash -euo pipefail -c '
        dmesg | grep -o "Starting gVisor"
        ls | wc --lines
        sort input | sha256sum
        ./unset
        sed "s/^/witness /" "$FIELD_WITNESS"' >output
    sed -n 's/^witness //p' output >>"$FIELD_WITNESS"
    grep -v '^witness ' output
}
