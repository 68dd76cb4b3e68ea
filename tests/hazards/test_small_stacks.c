/* Coroutines and threads with the smallest stack leave the allocator little of it. */
#include "support/test.h"

#include <malloc.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

enum { PAINT = 0x5a, BLOCK_COUNT = 20000 };

static void *blocks[BLOCK_COUNT];

static void allocate_all(void)
{
    for (size_t i = 0; i < BLOCK_COUNT; i++)
        blocks[i] = malloc(i % 100 ? 1 + i % 900 : 1 + i * 9);
}

static void free_all(void)
{
    for (size_t i = 0; i < BLOCK_COUNT; i++)
        free(i % 3 ? blocks[i] : realloc(blocks[i], i + 1));
}

static void take_every_slow_path(void)
{
    free_all(); /* another thread's */
    allocate_all();
    free_all();
    void *block = calloc(1, 50 * MIB);
    void *grown = realloc(block, 200 * MIB);
    free(grown ? grown : block);
    free(memalign(MIB, 5));
    free(malloc(SIZE_MAX / 4));
    malloc_trim(0);
}

static void do_nothing(void)
{
}

static _Alignas(4096) char stack[256 * KIB];
static size_t untouched;
static pthread_key_t exit_key;

/* glibc 2.31 wipes a stack as its thread ends, so this is a key's destructor. It waits for the
 * second round of those, so that the allocator's own has run. */
static void count_untouched(void *round)
{
    if (round != &untouched) {
        pthread_setspecific(exit_key, &untouched);
        return;
    }
    for (untouched = 0; stack[untouched] == PAINT;)
        untouched++;
}

static void *run_body(void *body)
{
    pthread_setspecific(exit_key, body);
    ((void (*)(void))body)();
    return NULL;
}

static size_t stack_used_by(void (*body)(void))
{
    memset(stack, PAINT, sizeof stack);
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setstack(&attributes, stack, sizeof stack);
    assert_int_equal(pthread_create(&thread, &attributes, run_body, (void *)body), 0);
    assert_int_equal(pthread_join(thread, NULL), 0);
    return sizeof stack - untouched;
}

/* Lazy binding would save the processor's registers on that stack. */
TEST_UNDER(no_call_takes_more_than_half_of_the_smallest_stack, "LD_BIND_NOW=1")
{
    assert_int_equal(pthread_key_create(&exit_key, count_untouched), 0);
    size_t threads_own = stack_used_by(do_nothing);
    allocate_all();
    assert_in_range(stack_used_by(take_every_slow_path) - threads_own, 1, 8 * KIB);
}
