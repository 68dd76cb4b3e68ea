#!/bin/sh
# single_file.sh beside|replacing: slabmalloc.c compiles by itself without a warning, exports only
# the public names, and works, either beside libc's malloc or in its place.
# shellcheck source=tests/install/common.sh
. "$(dirname "$0")/common.sh"

cp -R "$BUILD_DIR/slabmalloc.c" "$SOURCE_DIR"/include/* .
cp -R "$SOURCE_DIR/tests/platforms" .
case $1 in
beside) choice=-USLAB_REPLACE_MALLOC groups='store|SLABMALLOC_.*' ;;
replacing) choice=-DSLAB_REPLACE_MALLOC groups='libc|store|SLABMALLOC_.*' ;;
esac

# compile COMPILER FLAG...
compile() {
    "$@" "$choice" -Wall -Wextra -Wconversion -Werror slabmalloc.c ||
        fail "slabmalloc.c does not compile with $*; see src/packaging/single_file/generate.cmake"
}

compile "$CC" -O2 -c
for compiler in "$CC" musl-gcc aarch64-linux-gnu-gcc; do
    if command -v "$compiler" >/dev/null; then
        compile "$compiler" -O2 -std=c11 -fsyntax-only
    fi
done

listed "$groups" >expected
nm --defined-only --extern-only slabmalloc.o | awk '{ print $3 }' | sort >found
diff -u expected found || fail "slabmalloc.o differs from exports.txt"

# build COMPILER SOURCE_OR_FLAG...
build() {
    "$@" -D_GNU_SOURCE -fno-builtin -I. slabmalloc.o -pthread -o program
}

build "$CC" consumer/uses_store.c
./program || fail "the store does not work"
build "$CC" platforms/slab_calls.c platforms/check.c
./program || fail "the slab_* calls do not work"

if [ "$1" = beside ]; then
    build "$CC" consumer/uses_embed.c
    ./program || fail "malloc was not left alone"
else
    build "$CC" platforms/malloc_family.c platforms/check.c
    run_on_allocator ./program
    build "$CC" -static consumer/uses_malloc.c
    run_on_allocator ./program
    build c++ consumer/uses_new.cpp
    run_on_allocator ./program
fi
