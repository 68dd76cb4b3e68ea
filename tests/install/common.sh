# shellcheck shell=sh
# The start of every script here: it moves to an empty folder outside the checkout.
# ctest sets SOURCE_DIR, BUILD_DIR, CC, and LIB, the name of the folder for libraries.
set -eu

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
cp -R "$SOURCE_DIR/tests/install/consumer" .

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# needs PROGRAM: the test is skipped without it.
needs() {
    command -v "$1" >/dev/null || {
        echo "skipped: $1 is not installed"
        exit 77
    }
}

# listed GROUPS: the names in those groups of exports.txt, which are separated by |
listed() {
    awk -v groups="^($1)\$" '$1 ~ groups { print $2 }' "$SOURCE_DIR/tests/install/exports.txt" | sort
}

# install_and_move PREFIX: what ends up there was installed somewhere else.
install_and_move() {
    DESTDIR='' cmake --install "$BUILD_DIR" --prefix "$work/first-place" >/dev/null
    mv "$work/first-place" "$1"
}

# run_on_allocator COMMAND...: it succeeds, and slabmalloc is there to report on it.
run_on_allocator() {
    SLABMALLOC_OPTIONS=stats=json "$@" 2>report || fail "$* exited with $?: $(cat report)"
    grep -q '^{' report || fail "$* did not run on the allocator"
}

# build_and_run_consumer CMAKE_SETTING...
build_and_run_consumer() {
    cmake -S consumer -B built "$@"
    cmake --build built --parallel 2
    for program in malloc_shared malloc_static malloc_all_static new_shared new_static; do
        run_on_allocator "built/$program"
    done
    for program in embed store_shared store_static store_embed; do
        "built/$program" || fail "$program exited with $?"
    done
}
