/* What the allocator keeps for each thread: its own slabs, and bins of free blocks in front of
 * them.
 *
 * The bins are the fast path, and take any thread's blocks. The slabs are behind a lock, which the
 * owner takes once for a batch. So any other thread can take it too, to return a batch of blocks or
 * to release empty slabs, and an owner that sleeps strands nothing. */
#ifndef CORE_THREAD_THREAD_H
#define CORE_THREAD_THREAD_H

#include "core/slab/classes.h"
#include "core/thread/bin.h"
#include "os/barrier.h"

/* Class numbers beyond malloc's own, which caches borrow (objects/zone/marked.h). They have bins in
 * each thread, but no shelves. */
enum { LENT_CLASS_COUNT = 32, BIN_COUNT = CLASS_COUNT + LENT_CLASS_COUNT };

/* A shelf's places in the lists of spare.c. */
struct spare_links {
    struct shelf *shelf;
    struct link among_lenders, among_loose;
};

enum thread_state {
    THREAD_RUNNING,
    THREAD_PARKED, /* its thread has exited, and the next new one will take it over whole */
    THREAD_UNUSED, /* owns nothing */
};

/* A thread's locks lie apart from it, beside other threads'. fork takes them all, and each page
 * that it writes to is then copied in the parent and in the child. */
struct thread_locks {
    _Alignas(CACHE_LINE) struct lock bins;
    struct lock shelves;
    struct thread *thread;
};

/* Never freed, so its locks and shelves can be reached through a pointer of any age. */
struct thread {
    /* The fast paths'. */
    struct bin no_bin; /* all zeros, for addresses whose entry in the page map has no bin */
    struct bin bins[BIN_COUNT];
    _Atomic size_t fast_size_end; /* malloc takes its fast path for sizes below this */
    uintptr_t mark_key;           /* constant */
    int32_t countdown;            /* the owner's: allocations until one takes the slow path */
    struct bin *magazines;        /* the bins for caches and pools; the owner's, under `lock` */
    size_t magazine_count;
    _Atomic(const void *) busy_with; /* the lease of a private heap that it is using, or NULL */
    size_t number;                   /* constant; 0 in a stand-in */

    /* The owner's. */
    uint64_t beat_ms; /* when `countdown` last ran out */
    size_t gifts;     /* other threads' blocks that it has not kept */

    _Alignas(CACHE_LINE) struct lock *lock; /* constant; guards the bins, and what follows */
    bool is_open;                           /* see flush.h */
    size_t budget_used;      /* the bytes that the bins would hold if they were full */
    size_t denials;          /* how often a bin has had to stay narrow */
    size_t next_to_narrow;   /* the bin to narrow next */
    _Atomic uint64_t period; /* in which the owner last emptied its bins */

    /* Under the registry's lock. */
    _Alignas(CACHE_LINE) struct link in_state;
    enum thread_state state;
    const void *tls; /* where its owner keeps `this_thread` */

    /* flush.c's. */
    struct link among_open, among_closed;
    bool is_among_closed;
    struct barrier_ticket closed_at;

    _Alignas(CACHE_LINE) struct lock *shelves_lock; /* constant; guards what follows */
    bool has_changed;                               /* since the last trim */
    struct link among_changed;
    struct shelf shelves[CLASS_COUNT]; /* all zeros until first used */
    struct spare_links spare_links[CLASS_COUNT];
};

/* Never NULL. Until a thread is attached, and after it has been detached, this points to a stand-in
 * that is all zeros, on which every fast path fails. */
extern HIDDEN THREAD_LOCAL struct thread *this_thread;

/* The attached threads that are running. The registry writes it. */
extern HIDDEN _Atomic size_t thread_running_count;

static inline bool thread_is_attached(const struct thread *thread)
{
    return thread->number != 0;
}

/* A thread's bins and then its magazines, as one sequence. Needs its lock, or its owner. */
static inline size_t thread_bin_count(const struct thread *thread)
{
    return BIN_COUNT + thread->magazine_count;
}

static inline struct bin *thread_bin(struct thread *thread, size_t index)
{
    return index < BIN_COUNT ? &thread->bins[index] : &thread->magazines[index - BIN_COUNT];
}

static inline void thread_set_locks(struct thread *thread, struct thread_locks *locks)
{
    locks->thread = thread;
    thread->lock = &locks->bins;
    thread->shelves_lock = &locks->shelves;
}

/* The shelf is a thread's. */
static inline struct thread *thread_of_shelf(const struct shelf *shelf)
{
    return CONTAINER_OF(shelf->lock, struct thread_locks, shelves)->thread;
}

ALWAYS_INLINE struct bin *thread_bin_at(struct thread *thread, size_t bin_offset)
{
    return (struct bin *)((char *)thread + bin_offset);
}

/* The shelf of a class, set up with its bin if need be. Needs the thread's lock. */
struct shelf *thread_shelf(struct thread *thread, size_t class_index);

/* Likewise without the bin, under shelves_lock. */
struct shelf *thread_shelf_locked(struct thread *thread, size_t class_index);

/* Sets up one of `bins` for a shelf's blocks. Needs the thread's lock. */
void thread_bind_bin(struct bin *bin, struct shelf *shelf);

/* ---- The owner's slow paths. These need its lock. ---- */

/* The magazine in a slot, set up for `shelf` if need be; or NULL. It may move the others. */
struct bin *thread_magazine(struct thread *thread, size_t slot, struct shelf *shelf);

/* An allocation found the bin empty. Returns how many blocks to refill it with, which may be 0. */
size_t thread_prepare_refill(struct thread *thread, struct bin *bin);

/* A free found the bin full. Makes room, unless the budget allows the bin none. */
void thread_make_room(struct thread *thread, struct bin *bin);

/* Empties every bin and halves its capacity. */
void thread_drain(struct thread *thread);

/* ---- Others' ---- */

/* Empties every bin of a thread that has no owner, and frees its slots. Needs the thread's lock. */
void thread_strip(struct thread *thread);

/* Forgets a magazine that the owner has stopped using. Needs the thread's lock. */
void thread_drop_magazine(struct thread *thread, struct bin *bin);

/* Empties bins [from, to) of a thread that may be running. Needs the registry's lock, and takes
 * the thread's. */
void thread_flush(struct thread *thread, size_t from, size_t to);

#endif
