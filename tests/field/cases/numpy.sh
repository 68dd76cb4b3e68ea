#!/bin/bash
# The tests that numpy.test() runs, but for those of its build tools.
packages=(python3-numpy python3-pytest python3-hypothesis)
subjects=(python3.11)
proof='^passed '

parts() {
    seq 16
}

run() {
    local numpy=/usr/lib/python3/dist-packages/numpy files
    mapfile -t files < <(find $numpy -name 'test_*.py' | grep -Ev '/(f2py|distutils)/' | sort | slice "$part" 16)
    PYTHONHASHSEED=0 python3 -m pytest --quiet -m 'not slow' -p no:cacheprovider --capture=sys \
        --rootdir=$numpy --junit-xml=report "${files[@]}" >&2 || echo "pytest's status $?"
    verdicts report
}
