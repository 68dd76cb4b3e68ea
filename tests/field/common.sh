#!/bin/bash
# What every case can use.
# shellcheck disable=SC2034

programs=/run/field/programs
# A few megabytes of text in many files, from a package that every run installs.
corpus=/usr/include/linux

# await COMMAND...: repeats the command until it succeeds, for two minutes or so.
await() {
    for _ in {1..600}; do
        "$@" >/dev/null 2>&1 && return
        sleep 0.2
    done
    echo "gave up waiting for: $*"
    return 1
}

# slice K N: every Nth line of the input, from the Kth on.
slice() {
    split --number="r/$1/$2"
}

# verdicts FILE: a line for each test in a JUnit report, such as `passed test_int.test_basic`.
verdicts() {
    python3 "$programs/verdicts.py" "$1" | sort
}

# The corpus as one stream.
text() {
    cat "$corpus"/*.h
}
