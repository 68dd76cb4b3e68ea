#!/bin/bash
# C++ with Python inside: runs a program to a breakpoint, and looks around.
packages=(gdb g++)
subjects=(gdb unset)
proof='^#1 .*main '

run() {
    g++ -std=c++17 -g -o unset "$programs/unset.cpp"
    gdb --batch --nx -ex 'set print address off' -ex 'break row if key == 50' -ex run -ex backtrace \
        -ex 'python print(gdb.selected_frame().read_var("key"))' -ex 'ptype cells' -ex continue ./unset |
        sed -E 's/process [0-9]+/process/'
}
