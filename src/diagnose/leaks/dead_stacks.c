#include "diagnose/leaks/dead_stacks.h"

#include "diagnose/leaks/thread_stack.h"
#include "diagnose/leaks/world.h"
#include "os/process.h"

static _Atomic int first_process;

void dead_stacks_prepare(void)
{
    if (!first_process)
        first_process = os_thread_self().process;
}

/* The list of mappings may have changed since the stack was made. */
static void add_dead(struct stack_search *search, uintptr_t start, uintptr_t end)
{
    start = max_size(start, search->mapping->start);
    if (start < end)
        array_push(&search->dead, &(struct extent){start, end});
}

/* Returns false if no stack pointer is known there: a coroutine sleeps, or a thread runs on. */
static bool add_below_stack_pointer(struct stack_search *search, uintptr_t start, uintptr_t end)
{
    uintptr_t lowest = world_lowest_stack_pointer(start, end);
    if (search->own_stack_pointer >= start)
        lowest = min_size(lowest, search->own_stack_pointer);
    if (lowest < end)
        add_dead(search, start, lowest);
    return lowest < end;
}

static bool is_abandoned(const struct thread_stack *stack)
{
    /* In a child of fork, the parent's other threads pass for ended; but they lost nothing. */
    bool has_ended = stack->fate == STACK_JOINED ||
                     (stack->fate == STACK_ENDED && os_thread_self().process == first_process);
    /* A stack with no guard is likely to be a buffer of the program's, free for other uses. */
    return has_ended &&
           (!maps_is_readable(stack->start) || !maps_is_readable(stack->start - sizeof(uintptr_t)));
}

static void add_thread_stack(struct stack_search *search, const struct thread_stack *stack)
{
    search->first_thread_stack = min_size(search->first_thread_stack, stack->start);
    if (add_below_stack_pointer(search, stack->start, stack->end) || !is_abandoned(stack))
        return;
    add_dead(search, stack->start, stack->descriptor);
    /* The rest has the thread's argument and result. Another thread may be about to take the
     * result, or may just have stored an argument for the next thread on this stack. */
    if (stack->fate == STACK_JOINED && !search->has_other_threads)
        add_dead(search, stack->header_end, stack->end);
}

void dead_stacks_begin(struct stack_search *search, const struct map_entry *mapping)
{
    search->mapping = mapping;
    search->first_thread_stack = mapping->end;
}

void dead_stacks_look_at(struct stack_search *search, uintptr_t address, const uintptr_t *words,
                         size_t count)
{
    for (size_t i = 0; i + THREAD_STACK_MARK_WORDS <= count; i++, address += sizeof *words) {
        struct thread_stack stack;
        if (words[i] && thread_stack_is_marked(words + i, address) &&
            thread_stack_read(search->memory_fd, address, search->mapping, &stack))
            add_thread_stack(search, &stack);
    }
}

/* The stacks that have no descriptor: the main thread's, a coroutine's, those of musl. */
void dead_stacks_finish(struct stack_search *search)
{
    if (search->mapping->is_stack)
        add_below_stack_pointer(search, search->mapping->start, search->first_thread_stack);
}
