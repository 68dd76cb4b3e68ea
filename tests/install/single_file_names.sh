#!/bin/sh
# The generator of slabmalloc.c keeps apart every kind of name that two files can share.
# shellcheck source=tests/install/common.sh
. "$(dirname "$0")/common.sh"

mkdir -p src/a src/b
touch LICENSE
cat >src/a/shared.h <<'END'
#define HIDDEN
struct lock { int state; };
struct kind { int (*grow)(void); };
extern HIDDEN int first_count, second_count;
extern HIDDEN int (*_Atomic first_hook)(void), (*_Atomic second_hook)(void);
int first(void);
int second(void);
END

# twin FOLDER FUNCTION NUMBER: a header and a source, whose names differ from the other twin's only
# in FUNCTION. That returns NUMBER if each of them has kept its own meaning.
twin() {
    cat >"src/$1/own.h" <<END
#define LIMIT $3
struct tally {
    char bytes[LIMIT];
};
static inline int helper(void)
{
    return (int)sizeof(struct tally);
}
END
    cat >"src/$1/twin.c" <<END
#include "a/shared.h"
#include "$1/own.h"

#include <string.h>

#define TWICE(x) (2 * $3 * (x))
enum { ONE = 1, SIZE = $3 }; /* don't mind "quotes"; or [ and \\ */
typedef int number_t[SIZE];
typedef int (*reader)(char (*)[SIZE]);

struct search {
    struct inner {
        char bytes[SIZE];
    } inner;
    struct lock lock;
    number_t numbers;
};

#if 1
__attribute__((visibility("hidden"))) extern const char $2_in_assembly[];
__asm__(".pushsection .rodata\n .globl $2_in_assembly\n .hidden $2_in_assembly\n"
        "$2_in_assembly: .byte $3\n .popsection");
#else
#define $2_in_assembly "$3"
#endif

int $2_count = $3;
int (*_Atomic $2_hook)(void) = $2;
static struct lock lock = {$3};
static int count = $3, table[SIZE] = {$3};

static int grow(void)
{
    return $3;
}

static const struct kind kind = {.grow = grow};

int $2(void)
{
    struct search search = {.lock = lock};
    int all[] = {helper(), TWICE(ONE) / 2, (int)(sizeof search.numbers / sizeof(int)), count,
                 table[0], (&search)->lock.state, kind.grow(), $2_count, $2_in_assembly[0]};
    for (size_t i = 0; i < sizeof all / sizeof *all; i++)
        if (all[i] != $3)
            return 0;
    return strlen("lock; [\\"count") == 13 && '"' != ';' ? $3 : 0;
}
END
}
twin a first 3
twin b second 5
cat >src/b/main.c <<'END'
#include "a/shared.h"

int main(void)
{
    int TWICE = 2;
    return first_hook() == 3 && second() == 5 && first_count + TWICE == second_count ? 0 : 1;
}
END

cmake -DROOT="$work" -DALWAYS='src/a/twin.c;src/b/twin.c' -DREPLACING=src/b/main.c \
    -DOUTPUT="$work/joined.c" -P "$SOURCE_DIR/src/packaging/single_file/generate.cmake"
"$CC" -Wall -Wextra -Werror -DSLAB_REPLACE_MALLOC -c joined.c
[ "$(nm --defined-only --extern-only joined.o | awk '{ print $3 }')" = main ] ||
    fail "internal names are exported"
"$CC" joined.o -o program
./program || fail "a name has changed its meaning"
