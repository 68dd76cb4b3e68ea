#include "core/thread/flush.h"

static struct lock flush_lock; /* guards these two; a thread is listed while its bins are open */
static struct list open_threads;
static size_t flush_open_count;

static size_t left_to_close;
static uint64_t spared_period;
static struct list victims; /* closed in this robbery, and maybe opened again since */
static bool needs_barrier, is_safe;

static void flush_enlist(struct thread *thread)
{
    lock_acquire(&flush_lock);
    list_push_back(&open_threads, &thread->among_open);
    flush_open_count++;
    lock_release(&flush_lock);
}

void flush_open(struct thread *thread)
{
    if (LIKELY(thread->is_open))
        return;
    for (size_t i = 0; i < thread_bin_count(thread); i++)
        if (thread_bin(thread, i)->slots)
            bin_reopen(thread_bin(thread, i));
    thread->is_open = true;
    flush_enlist(thread);
}

void flush_begin(uint64_t period)
{
    lock_acquire(&flush_lock);
    left_to_close = flush_open_count;
    lock_release(&flush_lock);
    spared_period = period;
}

static void close_next(void)
{
    lock_acquire(&flush_lock);
    struct thread *thread = CONTAINER_OF(list_pop(&open_threads), struct thread, among_open);
    flush_open_count--;
    lock_release(&flush_lock);
    if (PEEK(thread->period) >= spared_period) {
        flush_enlist(thread);
        return;
    }
    lock_acquire(&thread->lock);
    for (size_t i = 0; i < thread_bin_count(thread); i++)
        if (thread_bin(thread, i)->slots)
            bin_close(thread_bin(thread, i));
    thread->is_open = false;
    lock_release(&thread->lock);

    needs_barrier = true;
    if (!thread->is_victim)
        list_push_back(&victims, &thread->among_victims);
    thread->is_victim = true;
}

static struct thread *rob_next(void)
{
    struct thread *thread = CONTAINER_OF(list_pop(&victims), struct thread, among_victims);
    thread->is_victim = false;
    lock_acquire(&thread->lock);
    bool may_steal = !thread->is_open && (is_safe || thread == this_thread);
    for (size_t i = 0; may_steal && i < thread_bin_count(thread); i++)
        if (thread_bin(thread, i)->slots)
            bin_flush(thread_bin(thread, i));
    lock_release(&thread->lock);
    return thread;
}

bool flush_continue(size_t visits, void (*robbed)(struct thread *thread))
{
    for (; visits && left_to_close; visits--, left_to_close--)
        close_next();
    if (left_to_close)
        return false;
    if (needs_barrier) {
        /* The caller's own bins need none, but only while it is the caller. */
        bool is_alone =
            visits && victims.first == &this_thread->among_victims && !victims.first->next;
        is_safe = !is_alone && os_barrier_all_threads();
        needs_barrier = false;
    }
    for (; visits && victims.first; visits--)
        robbed(rob_next());
    return !victims.first;
}

void flush_for_each_lock(lock_step *step)
{
    step(&flush_lock);
}
