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

/* A thread that first allocates in its last round of key destructors exits unnoticed. So each new
 * thread asks the kernel about this many others, which finds them faster than they can arise. */
enum { PULSE_CHECKS_PER_START = 2 };

static struct thread before_attach, after_exit; /* the stand-ins */
THREAD_LOCAL struct thread *this_thread = &before_attach;

static struct lock registry_lock; /* guards the rest */
static struct list everyone;
static struct list in_state[THREAD_SPARE + 1];
static size_t counts[THREAD_SPARE + 1];
static struct thread **numbered; /* from 1 on */
static size_t last_number, numbered_capacity;
static uint64_t started_count;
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
    POKE(thread_running_count, counts[THREAD_RUNNING]);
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
    lock_acquire(&thread->lock);
    thread_strip(thread);
    spare_bequeath(thread);
    lock_release(&thread->lock);
    change_state(thread, THREAD_SPARE);
}

/* Decay comes only to threads whose bins are open. */
static void park(struct thread *thread)
{
    lock_acquire(&thread->lock);
    flush_open(thread);
    lock_release(&thread->lock);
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
    pages_settle();
}

bool registry_caller_has_exited(void)
{
    return this_thread == &after_exit;
}

static bool has_died_unnoticed(const struct thread *thread)
{
    return thread->state == THREAD_RUNNING && thread != this_thread &&
           os_thread_is_gone(thread->id);
}

void registry_dissolve_if_unused(struct thread *thread)
{
    lock_acquire(&registry_lock);
    if (thread->state == THREAD_PARKED || has_died_unnoticed(thread))
        dissolve(thread);
    lock_release(&registry_lock);
}

void registry_dissolve_parked(void)
{
    lock_acquire(&registry_lock);
    while (counts[THREAD_PARKED])
        dissolve(first_in_state(THREAD_PARKED));
    lock_release(&registry_lock);
}

/* ---- Start ---- */

void registry_init(void)
{
    os_barrier_prepare();
    orphanage.state = THREAD_SPARE;
    has_exit_key = pthread_key_create(&exit_key, detach_at_exit) == 0;
}

void registry_shut_down(void)
{
    if (atomic_exchange(&has_exit_key, false))
        pthread_key_delete(exit_key);
}

static void check_some_pulses(void)
{
    size_t checks = min_size(PULSE_CHECKS_PER_START, counts[THREAD_RUNNING]);
    for (; checks && !counts[THREAD_PARKED]; checks--) {
        struct thread *thread = first_in_state(THREAD_RUNNING);
        if (has_died_unnoticed(thread))
            park_or_dissolve(thread);
        else
            change_state(thread, THREAD_RUNNING); /* to the back of the queue */
    }
}

static bool make_room_for_number(void)
{
    if (last_number + 1 < numbered_capacity)
        return true;
    size_t capacity = max_size(2 * numbered_capacity, CACHE_LINE / WORD);
    struct thread **grown = meta_grow(numbered, numbered_capacity * WORD, capacity * WORD);
    if (!grown)
        return false;
    numbered = grown;
    numbered_capacity = capacity;
    return true;
}

static struct thread *find_or_make_thread(struct thread *forebear)
{
    if (forebear && forebear != &orphanage && forebear->state == THREAD_PARKED)
        return forebear;
    check_some_pulses();
    struct thread *thread = first_in_state(counts[THREAD_PARKED] ? THREAD_PARKED : THREAD_SPARE);
    if (thread)
        return thread;
    thread = make_room_for_number() ? meta_alloc_lasting(sizeof *thread) : NULL;
    if (!thread)
        return NULL;
    thread->number = ++last_number;
    thread->mark_key = mark_key_of(thread->number);
    numbered[thread->number] = thread;
    list_push_back(&everyone, &thread->in_registry);
    enter_state(thread, THREAD_SPARE);
    return thread;
}

struct thread *registry_attach(struct thread *forebear)
{
    struct os_thread_id id = os_thread_self();
    lock_acquire(&registry_lock);
    struct thread *thread = find_or_make_thread(forebear);
    if (thread) {
        change_state(thread, THREAD_RUNNING);
        thread->id = id;
        thread->gifts = 0;
        POKE(thread->fast_size_end, fast_size_end);
        started_count++;
    }
    lock_release(&registry_lock);
    if (!thread)
        return NULL;

    this_thread = thread;
    /* Last, because it may allocate. If it fails, a pulse check stands in for the destructor. */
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
    struct thread *thread = number && number <= last_number ? numbered[number] : NULL;
    lock_release(&registry_lock);
    return thread;
}

/* ---- All at once ---- */

static struct thread *thread_of_link(struct link *link)
{
    return CONTAINER_OF(link, struct thread, in_registry);
}

void registry_for_each(thread_visitor *visit, void *context)
{
    lock_acquire(&registry_lock);
    LIST_FOR_EACH (link, &everyone)
        visit(thread_of_link(link), context);
    visit(&orphanage, context);
    lock_release(&registry_lock);
}

void registry_divert_allocations(bool is_diverted)
{
    lock_acquire(&registry_lock);
    fast_size_end = is_diverted ? 0 : CLASS_TABLE_LIMIT + 1;
    LIST_FOR_EACH (link, &everyone)
        POKE(thread_of_link(link)->fast_size_end, fast_size_end);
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
    LIST_FOR_EACH (link, &everyone)
        lock_freeze(&thread_of_link(link)->lock);
    lock_freeze(&orphanage.lock);
    LIST_FOR_EACH (link, &everyone)
        lock_freeze(&thread_of_link(link)->shelves_lock);
    lock_freeze(&orphanage.shelves_lock);
    flush_for_each_lock(lock_freeze);
    spare_for_each_lock(lock_freeze);
}

/* The thread may have been in the middle of a pop, which at worst loses the child that block. */
static void abandon_after_fork(struct thread *thread)
{
    for (size_t i = 0; i < thread_bin_count(thread); i++) {
        struct bin *bin = thread_bin(thread, i);
        uintptr_t floor = (uintptr_t)bin->slots + bin->floor * WORD;
        if (!bin_words(bin) && PEEK(bin->top) != floor)
            bin_set_top(bin, floor);
    }
    POKE(thread->busy_with, NULL);
    change_state(thread, THREAD_PARKED);
}

void registry_thaw(bool is_child)
{
    LIST_FOR_EACH (link, &everyone) {
        struct thread *thread = thread_of_link(link);
        /* Dissolving them now would copy pages for a child that most likely calls exec. */
        if (is_child && thread == this_thread)
            thread->id = os_thread_self();
        else if (is_child && thread->state == THREAD_RUNNING)
            abandon_after_fork(thread);
        lock_thaw(&thread->shelves_lock);
        lock_thaw(&thread->lock);
    }
    spare_for_each_lock(lock_thaw);
    flush_for_each_lock(lock_thaw);
    lock_thaw(&orphanage.shelves_lock);
    lock_thaw(&orphanage.lock);
    lock_thaw(&registry_lock);
}
