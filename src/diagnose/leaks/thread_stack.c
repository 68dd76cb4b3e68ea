/* The descriptor is private to glibc, so this relies on no offset, only on the order of its fields:
 *
 *   header, list, thread id, empty list of robust mutexes (the mark), ..., stack's start and size
 *
 * One that is not recognised only makes its stack pass for ordinary data. */
#include "diagnose/leaks/thread_stack.h"

#include <pthread.h>

/* The header starts within the first of these before the mark; the stack's start and size lie
 * within the second after it. */
enum { WORDS_BEFORE = 128, WORDS_AFTER = 192 };

#define SMALLEST_STACK_SIZE (16 * KIB)

/* The kernel clears a thread's id when it ends, and pthread_join then sets this. */
enum { JOINED_ID = -1 };

bool thread_stack_is_marked(const uintptr_t *words, uintptr_t address)
{
#ifdef __GLIBC__
    const uintptr_t lock_from_link =
        offsetof(pthread_mutex_t, __data.__lock) - offsetof(pthread_mutex_t, __data.__list.__next);
    uintptr_t head = address + sizeof *words;
    return words[0] == head && words[1] == head && words[2] == lock_from_link;
#else /* musl unmaps the stack of a thread that is joined or detached. */
    (void)words;
    (void)address;
    return false;
#endif
}

static bool find_bounds(const uintptr_t *words, uintptr_t mark, const struct map_entry *mapping,
                        struct thread_stack *stack)
{
    for (size_t i = THREAD_STACK_MARK_WORDS; i + 1 < WORDS_AFTER; i++) {
        uintptr_t start = words[i];
        size_t size = words[i + 1];
        if (start >= SMALLEST_STACK_SIZE && start < mark && size >= SMALLEST_STACK_SIZE &&
            size > mark - start && size <= mapping->end - start) {
            stack->start = start;
            stack->end = start + size;
            return true;
        }
    }
    return false;
}

bool thread_stack_read(int memory_fd, uintptr_t mark, const struct map_entry *mapping,
                       struct thread_stack *stack)
{
    uintptr_t copy[WORDS_BEFORE + WORDS_AFTER] = {0};
    const uintptr_t *words = copy + WORDS_BEFORE;
    maps_read(memory_fd, mark - WORDS_BEFORE * sizeof *copy, copy, COUNT(copy));
    if (!find_bounds(words, mark, mapping, stack))
        return false;

    int32_t id = (int32_t)words[-1];
    stack->fate = id == JOINED_ID ? STACK_JOINED : id == 0 ? STACK_ENDED : STACK_IN_USE;
    stack->descriptor = mark;
    stack->header_end = stack->end;
    /* The header of x86-64 points to itself, from its first word. */
    for (size_t back = 1; back <= WORDS_BEFORE; back++) {
        if (*(words - back) == mark - back * sizeof *words) {
            stack->descriptor = *(words - back);
            stack->header_end = mark;
        }
    }
    return true;
}
