/* Recognises the stacks of glibc's threads, living or not, by the descriptor at the top of each.
 * The list of mappings cannot tell them: since 2.42 a guard page is no mapping of its own, and a
 * thread that has ended leaves its stack in a cache, looking as it did. */
#ifndef DIAGNOSE_LEAKS_THREAD_STACK_H
#define DIAGNOSE_LEAKS_THREAD_STACK_H

#include "os/maps.h"

enum thread_fate { STACK_IN_USE, STACK_ENDED, STACK_JOINED };

/*   | guard | frames | thread-local variables | header | the rest of the descriptor |
 *   ^ start                                   ^ descriptor                          ^ end
 *                                                      ^ header_end
 *
 * The header points to memory that glibc keeps with the stack. Where a machine has that pointer
 * and the variables above the descriptor, `header_end` is `end`. */
struct thread_stack {
    uintptr_t start, descriptor, header_end, end;
    enum thread_fate fate;
};

/* How many words thread_stack_is_marked reads. */
enum { THREAD_STACK_MARK_WORDS = 3 };

/* Whether these words, copied from `address`, may be the mark that every descriptor has. */
bool thread_stack_is_marked(const uintptr_t *words, uintptr_t address);

/* Describes the stack that has its mark there, within `mapping`. False if there is none after all.
 * `memory_fd` is as for maps_read. */
bool thread_stack_read(int memory_fd, uintptr_t mark, const struct map_entry *mapping,
                       struct thread_stack *stack);

#endif
