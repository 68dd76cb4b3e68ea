#include "core/thread/flush.h"

#include "core/thread/registry.h"

static struct lock flush_lock; /* guards these two; a thread is listed while its bins are open */
static struct list open_threads;
static size_t open_thread_count;

static size_t left_to_close;
static uint64_t spared_period;
static struct list closed_threads; /* not yet emptied, oldest first; some may be open again */

static void list_as_open(struct thread *thread)
{
    lock_acquire(&flush_lock);
    list_push_back(&open_threads, &thread->among_open);
    open_thread_count++;
    lock_release(&flush_lock);
}

static void for_each_used_bin(struct thread *thread, void (*step)(struct bin *bin))
{
    for (size_t i = 0; i < thread_bin_count(thread); i++)
        if (thread_bin(thread, i)->slots)
            step(thread_bin(thread, i));
}

void flush_open(struct thread *thread)
{
    ASSERT(lock_is_taken(thread->lock));
    if (LIKELY(thread->is_open))
        return;
    for_each_used_bin(thread, bin_reopen);
    thread->is_open = true;
    list_as_open(thread);
}

void flush_begin(uint64_t period)
{
    lock_acquire(&flush_lock);
    left_to_close = open_thread_count;
    lock_release(&flush_lock);
    spared_period = period;
}

static void close_next(void)
{
    lock_acquire(&flush_lock);
    struct thread *thread = CONTAINER_OF(list_pop(&open_threads), struct thread, among_open);
    open_thread_count--;
    lock_release(&flush_lock);
    left_to_close--;
    if (PEEK(thread->period) >= spared_period) {
        list_as_open(thread);
        return;
    }
    lock_acquire(thread->lock);
    for_each_used_bin(thread, bin_close);
    thread->is_open = false;
    lock_release(thread->lock);

    if (thread->is_among_closed)
        list_remove(&closed_threads, &thread->among_closed);
    list_push_back(&closed_threads, &thread->among_closed);
    thread->is_among_closed = true;
    thread->closed_at = barrier_draw_ticket();
}

static struct thread *closed_thread_at(struct link *link)
{
    return CONTAINER_OF(link, struct thread, among_closed);
}

static void empty_next(void)
{
    struct thread *thread = closed_thread_at(list_pop(&closed_threads));
    thread->is_among_closed = false;
    lock_acquire(thread->lock);
    if (!thread->is_open)
        for_each_used_bin(thread, bin_flush);
    lock_release(thread->lock);
    registry_dissolve_if_parked(thread);
}

static bool is_any_ready_to_empty(void)
{
    return closed_threads.first &&
           barrier_has_passed(closed_thread_at(closed_threads.first)->closed_at);
}

bool flush_continue(size_t visits)
{
    for (; visits && left_to_close; visits--)
        close_next();
    for (; visits && is_any_ready_to_empty(); visits--)
        empty_next();
    return !left_to_close && !is_any_ready_to_empty();
}

void flush_all(void)
{
    flush_begin(UINT64_MAX);
    while (left_to_close)
        close_next();
    /* A thread that starts later opens its bins under their lock, and then they are left alone. */
    bool has_company = PEEK(thread_running_count) > thread_is_attached(this_thread);
    struct link *first = closed_threads.first;
    if (has_company && first && (first->next || closed_thread_at(first) != this_thread))
        barrier_by_sleeping();
    while (closed_threads.first)
        empty_next();
}

void flush_for_each_lock(lock_step *step)
{
    step(&flush_lock);
}
