#include "core/thread/registry.h"

#include "core/pages/meta.h"
#include "core/pages/pages.h"
#include "core/thread/flush.h"
#include "core/thread/spare.h"

#include <errno.h>
#include <pthread.h>

/* What parked threads may keep from the others, until the next period dissolves them. */
#define PARKED_BYTE_LIMIT (4 * MIB)
enum { PARKED_THREAD_LIMIT = 8 };

/* A thread that first allocates in its last round of key destructors exits unnoticed. Its stack
 * soon passes to a new thread, which looks for it among this many that started last. */
enum { RECENT_THREADS = 16 };

enum { LOCKS_PER_PAGE = SMALLEST_PAGE_SIZE / sizeof(struct thread_locks) };

static struct thread before_attach, after_exit; /* the stand-ins */
THREAD_LOCAL struct thread *this_thread = &before_attach;

static struct lock registry_lock; /* guards the rest */
static struct list in_state[THREAD_UNUSED + 1];
static size_t counts[THREAD_UNUSED + 1];
static struct thread_locks **numbered; /* from 1 on; fork then touches nothing but the locks */
static size_t last_number, numbered_capacity;
static uint64_t started_count;
/* In a forked child: how many records at the front of the running list belong to the parent's other
 * threads, which do not exist here. */
static size_t left_behind;
static size_t fast_size_end = CLASS_TABLE_LIMIT + 1;
static pthread_key_t exit_key;
static _Atomic bool has_exit_key;

static struct thread *first_in_state(enum thread_state state)
{
    struct link *link = in_state[state].first;
    return link ? CONTAINER_OF(link, struct thread, in_state) : NULL;
}

static void enter_state(struct thread *thread, enum thread_state state)
{
    thread->state = state;
    counts[state]++;
    POKE(thread_running_count, counts[THREAD_RUNNING] - left_behind);
    if (state == THREAD_RUNNING)
        list_push_back(&in_state[state], &thread->in_state);
    else
        list_push_front(&in_state[state], &thread->in_state);
}

static void change_state(struct thread *thread, enum thread_state state)
{
    list_remove(&in_state[thread->state], &thread->in_state);
    counts[thread->state]--;
    enter_state(thread, state);
}

/* ---- Exit ---- */

static void dissolve(struct thread *thread)
{
    ASSERT(thread != this_thread && thread->state != THREAD_UNUSED);
    lock_acquire(thread->lock);
    thread_strip(thread);
    spare_bequeath(thread);
    lock_release(thread->lock);
    change_state(thread, THREAD_UNUSED);
}

static void open_bins(struct thread *thread)
{
    lock_acquire(thread->lock);
    flush_open(thread);
    lock_release(thread->lock);
}

static void park(struct thread *thread)
{
    open_bins(thread); /* decay comes only to threads whose bins are open */
    change_state(thread, THREAD_PARKED);
}

static void park_or_dissolve(struct thread *thread)
{
    size_t bytes = 0;
    for (size_t i = 0; i < CLASS_COUNT; i++)
        bytes += PEEK(thread->shelves[i].bytes);
    if (bytes > PARKED_BYTE_LIMIT || counts[THREAD_PARKED] >= PARKED_THREAD_LIMIT)
        dissolve(thread);
    else
        park(thread);
}

/* The key's value is not to be trusted. One that was set after a thread's destructors had run stays
 * with its stack, and glibc shows it to the next thread on that stack. */
static void detach_at_exit(void *key_value)
{
    (void)key_value;
    struct thread *thread = this_thread;
    this_thread = &after_exit;
    if (!thread_is_attached(thread))
        return;
    lock_acquire(&registry_lock);
    park_or_dissolve(thread);
    lock_release(&registry_lock);
    pages_purge_excess();
}

bool registry_caller_has_exited(void)
{
    return this_thread == &after_exit;
}

void registry_dissolve_if_parked(struct thread *thread)
{
    lock_acquire(&registry_lock);
    if (thread->state == THREAD_PARKED)
        dissolve(thread);
    lock_release(&registry_lock);
}

/* It may have been in the middle of a pop, which at worst loses the child that block. */
static void park_one_left_behind(void)
{
    struct thread *thread = first_in_state(THREAD_RUNNING);
    lock_acquire(thread->lock);
    for (size_t i = 0; i < thread_bin_count(thread); i++) {
        struct bin *bin = thread_bin(thread, i);
        uintptr_t floor = (uintptr_t)bin->slots + bin->floor * WORD;
        if (!bin_words(bin) && PEEK(bin->top) != floor)
            bin_set_top(bin, floor);
    }
    lock_release(thread->lock);
    POKE(thread->busy_with, NULL);
    left_behind--;
    park(thread);
}

void registry_dissolve_parked(void)
{
    lock_acquire(&registry_lock);
    while (left_behind)
        park_one_left_behind();
    while (counts[THREAD_PARKED])
        dissolve(first_in_state(THREAD_PARKED));
    lock_release(&registry_lock);
}

/* ---- Start ---- */

void registry_init(void)
{
    spare_init();
    has_exit_key = pthread_key_create(&exit_key, detach_at_exit) == 0;
}

void registry_shut_down(void)
{
    if (atomic_exchange(&has_exit_key, false))
        pthread_key_delete(exit_key);
}

/* No two living threads have their thread-local variables at one address. */
static void park_predecessor_on_this_stack(void)
{
    struct link *link = in_state[THREAD_RUNNING].first;
    for (size_t left = min_size(RECENT_THREADS, counts[THREAD_RUNNING]); left; left--) {
        link = link->prev;
        struct thread *thread = CONTAINER_OF(link, struct thread, in_state);
        if (thread->tls == &this_thread) {
            park_or_dissolve(thread);
            return;
        }
    }
}

static bool make_room_for_number(void)
{
    if (last_number + 1 < numbered_capacity)
        return true;
    size_t capacity = max_size(2 * numbered_capacity, CACHE_LINE / WORD);
    struct thread_locks **grown = meta_grow(numbered, numbered_capacity * WORD, capacity * WORD);
    if (!grown)
        return false;
    numbered = grown;
    numbered_capacity = capacity;
    return true;
}

static struct thread *make_thread(void)
{
    static struct thread_locks *unused_locks, *unused_locks_end;
    if (unused_locks == unused_locks_end) {
        struct thread_locks *page = meta_alloc_lasting(LOCKS_PER_PAGE * sizeof *page);
        if (!page)
            return NULL;
        unused_locks_end = (unused_locks = page) + LOCKS_PER_PAGE;
    }
    struct thread *thread = make_room_for_number() ? meta_alloc_lasting(sizeof *thread) : NULL;
    if (!thread)
        return NULL;
    thread_set_locks(thread, unused_locks);
    thread->number = ++last_number;
    thread->mark_key = mark_key_of(thread->number);
    numbered[thread->number] = unused_locks++;
    enter_state(thread, THREAD_UNUSED);
    return thread;
}

static struct thread *find_or_make_thread(struct thread *forebear)
{
    if (left_behind)
        park_one_left_behind();
    else
        park_predecessor_on_this_stack();
    if (forebear && forebear->state == THREAD_PARKED)
        return forebear;
    struct thread *thread = first_in_state(counts[THREAD_PARKED] ? THREAD_PARKED : THREAD_UNUSED);
    return thread ? thread : make_thread();
}

struct thread *registry_attach(struct thread *forebear)
{
    const void *tls = &this_thread; /* first, since the embed library's may be allocated now */
    lock_acquire(&registry_lock);
    struct thread *thread = find_or_make_thread(forebear);
    if (thread) {
        change_state(thread, THREAD_RUNNING);
        open_bins(thread);
        thread->tls = tls;
        thread->gifts = 0;
        POKE(thread->fast_size_end, fast_size_end);
        started_count++;
    }
    lock_release(&registry_lock);
    if (!thread)
        return NULL;

    this_thread = thread;
    /* Last, because it may allocate. If it fails, this thread's exit will go unnoticed. */
    int callers_errno = errno;
    if (has_exit_key)
        pthread_setspecific(exit_key, thread);
    errno = callers_errno;
    return thread;
}

struct thread *registry_find(size_t number)
{
    if (number == this_thread->number)
        return number ? this_thread : NULL;
    lock_acquire(&registry_lock);
    struct thread *thread = number && number <= last_number ? numbered[number]->thread : NULL;
    lock_release(&registry_lock);
    return thread;
}

/* ---- All at once ---- */

void registry_for_each(thread_visitor *visit, void *context)
{
    lock_acquire(&registry_lock);
    for (size_t number = 1; number <= last_number; number++)
        visit(numbered[number]->thread, context);
    visit(&abandoned, context);
    lock_release(&registry_lock);
}

void registry_divert_allocations(bool is_diverted)
{
    lock_acquire(&registry_lock);
    fast_size_end = is_diverted ? 0 : CLASS_TABLE_LIMIT + 1;
    for (size_t number = 1; number <= last_number; number++)
        POKE(numbered[number]->thread->fast_size_end, fast_size_end);
    lock_release(&registry_lock);
}

size_t registry_running_count(void)
{
    return PEEK(thread_running_count);
}

uint64_t registry_started_count(void)
{
    lock_acquire(&registry_lock);
    uint64_t count = started_count;
    lock_release(&registry_lock);
    return count;
}

void registry_freeze(void)
{
    lock_freeze(&registry_lock);
    for (size_t number = 1; number <= last_number; number++)
        lock_freeze(&numbered[number]->bins);
    lock_freeze(abandoned.lock);
    for (size_t number = 1; number <= last_number; number++)
        lock_freeze(&numbered[number]->shelves);
    lock_freeze(abandoned.shelves_lock);
    flush_for_each_lock(lock_freeze);
    spare_for_each_lock(lock_freeze);
}

void registry_thaw(bool is_child)
{
    /* Parking the others now would copy pages for a child that most likely calls exec. */
    if (is_child) {
        left_behind = counts[THREAD_RUNNING] - thread_is_attached(this_thread);
        POKE(thread_running_count, 0);
        if (thread_is_attached(this_thread))
            change_state(this_thread, THREAD_RUNNING); /* to the back of the list */
    }
    for (size_t number = 1; number <= last_number; number++) {
        lock_thaw(&numbered[number]->shelves);
        lock_thaw(&numbered[number]->bins);
    }
    spare_for_each_lock(lock_thaw);
    flush_for_each_lock(lock_thaw);
    lock_thaw(abandoned.shelves_lock);
    lock_thaw(abandoned.lock);
    lock_thaw(&registry_lock);
}
