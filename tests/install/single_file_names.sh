#!/bin/sh
# No two sources use the same name for different things. In slabmalloc.c the compiler rejects every
# clash but that of two static variables, which it takes for one.
# shellcheck source=tests/install/common.sh
. "$(dirname "$0")/common.sh"

# A name with a dot belongs to a function, or to the compiler.
nm --defined-only "$BUILD_DIR/libslabmalloc.a" "$BUILD_DIR/libslabmalloc-store.a" |
    awk '$2 ~ /^[bdr]$/ && $3 ~ /^[a-z][a-z0-9_]*$/ { print $3 }' | sort >variables
test -s variables || fail "the archives list no variables"
uniq -d variables >twice
test ! -s twice || fail "two sources each define: $(cat twice)"

"$CC" -fsyntax-only -Wall -Werror -DSLAB_REPLACE_MALLOC "$BUILD_DIR/slabmalloc.c" ||
    fail "slabmalloc.c does not compile; static names, types and macros must be unique across src/"
