#!/bin/bash
# CPython's regression suite, with every object allocated by malloc.
packages=(python3 libpython3.11-testsuite python3-gdbm python3-tk python3-lib2to3 python3-venv)
subjects=(python3.11)
proof='^passed '

# These report no test that passes. They need another system, the source tree, a debug build, a
# locale, a package or one of regrtest's resources, or hold only doctests.
idle=(_locale _osx_support asdl_parser bigaddrspace check_c_globals clinic codecmaps_{cn,hk,jp,kr,tw}
    crashers curses devpoll dtrace gdb idle ioctl kqueue launcher lltrace msilib nis ossaudiodev
    osx_env peg_generator pep646_syntax smtpnet socketserver spwd startfile timeout tix tk tools
    ttk_guionly urllib2net urllibnet winconsoleio winreg winsound xmlrpc_net zipfile64)

# These take minutes, so each is cut in four.
long='asyncio|concurrent_futures|multiprocessing_(fork|forkserver|spawn)'

parts() {
    /usr/bin/python3 -m test --list-tests | grep -Fvx -f <(printf 'test_%s\n' "${idle[@]}") |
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
