#!/bin/sh
# A CMake project finds an installed tree, even one that was moved to a path with a space.
# shellcheck source=tests/install/common.sh
. "$(dirname "$0")/common.sh"

install_and_move "my prefix"
build_and_run_consumer -DCMAKE_PREFIX_PATH="$work/my prefix"
run_on_allocator "my prefix/bin/slabmalloc" true
