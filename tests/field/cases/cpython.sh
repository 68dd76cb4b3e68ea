#!/bin/bash
# CPython's regression suite, with every object allocated by malloc.
packages=(python3 libpython3.11-testsuite python3-gdbm python3-tk python3-lib2to3 python3-venv)
subjects=(python3.11)
proof='^passed '

# These take minutes, so each is cut in four.
long='asyncio|concurrent_futures|multiprocessing_(fork|forkserver|spawn)'

parts() {
    /usr/bin/python3 -m test --list-tests |
        sed -E "s/^test_($long)\$/&-1\n&-2\n&-3\n&-4/"
}

run() {
    local module=${part%-*} chosen=()
    if [[ $part == *-* ]]; then
        python3 -m test --list-cases "$module" | slice "${part#*-}" 4 >chosen
        chosen=(--matchfile "$PWD/chosen")
    fi
    PYTHONMALLOC=malloc PYTHONHASHSEED=0 \
        python3 -m test --verbose3 --junit-xml "$PWD/report" "${chosen[@]}" "$module" >&2 ||
        echo "regrtest's status $?"
    verdicts report
}
