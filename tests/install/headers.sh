#!/bin/sh
# Each public header stands alone, twice over, in strict C from C99 on and in C++.
# shellcheck source=tests/install/common.sh
. "$(dirname "$0")/common.sh"

strict="-fsyntax-only -pedantic -Wall -Wextra -Wconversion -Wshadow -Wundef -Werror"
for header in $(cd "$SOURCE_DIR/include" && find . -name '*.h'); do
    printf '#include <%s>\n' "$header" "$header" >twice
    for standard in c99 c11 c17 c++98 c++11 c++20; do
        # shellcheck disable=SC2086 # one word for each flag
        "$CC" -x "${standard%??}" -std="$standard" $strict -I "$SOURCE_DIR/include" twice ||
            fail "$header is not clean $standard"
    done
done

# The C++ header, as installed, with and without exceptions.
install_and_move prefix
printf '#include <slabmalloc.hpp>\n#include <slabmalloc.hpp>\ntemplate class slabmalloc::cache<int>;\n' >twice
for flags in -std=c++17 "-std=c++20 -fno-exceptions -fno-rtti"; do
    # shellcheck disable=SC2086 # one word for each flag
    "$CC" -x c++ $flags $strict -I "$work/prefix/include" "$work/twice" ||
        fail "slabmalloc.hpp is not clean with $flags"
done

c++ -x c++ -I "$SOURCE_DIR/include" consumer/uses_store.c -x none -pthread -o from_cpp \
    "$BUILD_DIR/libslabmalloc-store.a" "$BUILD_DIR/libslabmalloc-embed.a" -ldl
./from_cpp || fail "the calls do not work from C++"
