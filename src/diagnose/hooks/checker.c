#include "diagnose/hooks/tracked.h"

#ifdef SLAB_ANNOTATE
#if __has_include(<valgrind/memcheck.h>)
#include <valgrind/memcheck.h>
#define TELL_VALGRIND(request) request
#define IS_UNDER_VALGRIND (RUNNING_ON_VALGRIND != 0)
#endif
/* Weak, so that the library need not be built with the sanitizer that the program has. */
void __asan_poison_memory_region(const volatile void *start, size_t size) __attribute__((weak));
void __asan_unpoison_memory_region(const volatile void *start, size_t size) __attribute__((weak));
#define IS_UNDER_SANITIZER (__asan_poison_memory_region != NULL)
#define TELL_SANITIZER(call) (IS_UNDER_SANITIZER ? (call) : (void)0)
#else
#define IS_UNDER_SANITIZER false
#define TELL_SANITIZER(call)
#endif

#ifndef TELL_VALGRIND
#define TELL_VALGRIND(request)
#define IS_UNDER_VALGRIND false
#endif

/* How far from an object Valgrind still blames it for an access. */
enum { NEARBY_BYTES = 16 };

bool checker_is_present(void)
{
    bool is_under_valgrind = IS_UNDER_VALGRIND;
    return is_under_valgrind || IS_UNDER_SANITIZER;
}

void checker_open(const struct zone *zone)
{
    (void)zone;
    TELL_VALGRIND(VALGRIND_CREATE_MEMPOOL(zone, NEARBY_BYTES, false));
}

void checker_close(const struct zone *zone)
{
    (void)zone;
    TELL_VALGRIND(VALGRIND_DESTROY_MEMPOOL(zone));
}

static void forbid_all_but_header(const struct tracked *tracked)
{
    char *start = tracked->block + PLAIN_OFFSET;
    size_t size = slab_block_size(tracked->slab) - PLAIN_OFFSET;
    (void)start, (void)size;
    TELL_VALGRIND(VALGRIND_MAKE_MEM_NOACCESS(start, size));
    TELL_SANITIZER(__asan_poison_memory_region(start, size));
}

void checker_note_alloc(const struct tracked *tracked, bool is_initialized)
{
    char *address = tracked_address(tracked);
    size_t size = tracked->header.size;
    if (!tracked->header.offset)
        return;
    forbid_all_but_header(tracked);
    TELL_VALGRIND(VALGRIND_MEMPOOL_ALLOC(tracked_zone(tracked), address, size));
    TELL_SANITIZER(__asan_unpoison_memory_region(address, size));
    if (is_initialized)
        checker_allow(address, size);
}

void checker_note_free(const struct tracked *tracked)
{
    if (!tracked->header.offset)
        return;
    TELL_VALGRIND(VALGRIND_MEMPOOL_FREE(tracked_zone(tracked), tracked_address(tracked)));
    forbid_all_but_header(tracked);
}

void checker_allow(void *start, size_t size)
{
    (void)start, (void)size;
    TELL_VALGRIND(VALGRIND_MAKE_MEM_DEFINED(start, size));
    TELL_SANITIZER(__asan_unpoison_memory_region(start, size));
}
