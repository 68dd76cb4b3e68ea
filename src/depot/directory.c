#include "depot/directory.h"

#include "os/output.h"
#include "pages/meta.h"
#include "thread/decay.h"

#include <limits.h>
#include <pthread.h>
#include <string.h>

enum { FIRST_CAPACITY = 512 };

/* The depots that one step of decay looks at: well under a millisecond's work, as a rule. */
enum { DEPOTS_PER_STEP = 256 };

/* One of the calling thread's visits in progress, which nest when a callback allocates. */
struct visit {
    struct depot *depot;
    struct visit *outer;
};

static struct lock lock;       /* guards the rest, and the end of each struct depot */
static struct depot **entries; /* by number; a depot has one for each class */
static struct depot **buckets; /* by a hash of the address; they follow the entries */
static size_t capacity;        /* of each; 0 or a power of two */
static size_t next_to_decay;
static size_t lowest_free;
static _Atomic uint32_t visits_ended; /* a futex for those who wait to destroy */
static THREAD_LOCAL struct visit *innermost_visit;

static bool decay_some_depots(void);

/* ---- Numbers and addresses ---- */

/* The depot whose number this is, or NULL. */
static struct depot *depot_numbered(size_t number)
{
    return entries[number] && entries[number]->number == number ? entries[number] : NULL;
}

/* The link that leads to the depot at this address, or else the NULL at the end of its bucket. */
static struct depot **link_to(const void *address)
{
    const uint64_t golden_ratio = 0x9e3779b97f4a7c15U;
    struct depot **link =
        &buckets[(uintptr_t)address * golden_ratio >> (64 - lowest_bit(capacity))];
    while (*link && *link != address)
        link = &(*link)->next_in_bucket;
    return link;
}

static void add_to_bucket(struct depot *depot)
{
    depot->next_in_bucket = NULL;
    *link_to(depot) = depot;
}

/* The first of `count` free entries in a row; they may reach beyond the capacity. Low numbers keep
 * the threads' tables of magazines short. */
static size_t find_gap(size_t count)
{
    while (lowest_free < capacity && entries[lowest_free])
        lowest_free++;
    size_t start = lowest_free;
    for (size_t at = start; at < start + count && at < capacity; at++)
        if (entries[at])
            start = at + 1;
    return start;
}

static bool grow_entries(void)
{
    size_t wanted = max_size(2 * capacity, FIRST_CAPACITY);
    size_t pair = 2 * sizeof(void *);
    struct depot **grown =
        wanted <= TAG_OWNER_LIMIT ? meta_grow(entries, capacity * pair, wanted * pair) : NULL;
    if (!grown)
        return false;
    memset(grown + capacity, 0, capacity * sizeof(void *)); /* the old buckets */
    entries = grown;
    buckets = grown + wanted;
    capacity = wanted;
    for (size_t number = 0; number < capacity; number++)
        if (depot_numbered(number))
            add_to_bucket(entries[number]);
    decay_set_sweeper(decay_some_depots);
    return true;
}

bool directory_reserve(struct depot *depot)
{
    lock_acquire(&lock);
    depot->number = find_gap(depot->class_count);
    bool has_room = depot->number + depot->class_count <= capacity || grow_entries();
    for (size_t i = 0; has_room && i < depot->class_count; i++)
        entries[depot->number + i] = depot;
    if (has_room)
        add_to_bucket(depot);
    lock_release(&lock);
    return has_room;
}

void directory_release(struct depot *depot)
{
    lock_acquire(&lock);
    *link_to(depot) = depot->next_in_bucket;
    for (size_t i = 0; i < depot->class_count; i++)
        entries[depot->number + i] = NULL;
    lowest_free = min_size(lowest_free, depot->number);
    lock_release(&lock);
}

/* ---- Showing and hiding ---- */

static void show(struct depot *depot, bool is_in_hand)
{
    lock_acquire(&lock);
    depot->is_shown = true;
    depot->is_in_hand = is_in_hand;
    lock_release(&lock);
}

void directory_show(struct depot *depot)
{
    show(depot, true);
}

void directory_show_as_spare(struct depot *depot)
{
    show(depot, false);
}

static void hide_and_unlock(struct depot *depot)
{
    depot->is_shown = depot->is_in_hand = false;
    while (depot->pins) {
        uint32_t seen = visits_ended;
        lock_release(&lock);
        futex_wait(&visits_ended, seen, 0);
        lock_acquire(&lock);
    }
    lock_release(&lock);
}

void directory_hide(struct depot *depot)
{
    lock_acquire(&lock);
    hide_and_unlock(depot);
}

void directory_claim(const void *handle, const char *noun)
{
    lock_acquire(&lock);
    struct depot *depot = capacity ? *link_to(handle) : NULL;
    if (UNLIKELY(!depot || !depot->is_in_hand || strcmp(depot->kind->noun, noun) != 0)) {
        lock_release(&lock);
        os_fatal("slab_%s_destroy of %p, which is no living %s: destroyed twice, or never created; "
                 "set the handle to NULL once it is destroyed",
                 noun, handle, noun);
    }
    hide_and_unlock(depot);
}

/* ---- Visits ---- */

/* Visits the depots whose numbers are in [from, to), and releases the lock. */
static void visit_and_unlock(size_t from, size_t to, depot_visitor *visit, void *context)
{
    /* A thread that was cancelled in a callback would leave its pin for ever. */
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    for (size_t number = from; number < min_size(to, capacity); number++) {
        struct depot *depot = depot_numbered(number);
        if (!depot || !depot->is_shown)
            continue;
        struct visit current = {depot, innermost_visit};
        innermost_visit = &current;
        depot->pins++;
        lock_release(&lock);

        visit(depot, context);

        lock_acquire(&lock);
        innermost_visit = current.outer;
        if (--depot->pins == 0 && !depot->is_shown) {
            visits_ended++;
            futex_wake(&visits_ended, INT_MAX);
        }
    }
    lock_release(&lock);
    pthread_setcancelstate(cancel_state, NULL);
}

void directory_for_each(depot_visitor *visit, void *context)
{
    lock_acquire(&lock);
    visit_and_unlock(0, SIZE_MAX, visit, context);
}

static void recall_depot(struct depot *depot, void *context)
{
    (void)context;
    if (depot->kind->recall && !depot->is_single_thread)
        depot->kind->recall(depot);
}

void directory_recall_all(void)
{
    directory_for_each(recall_depot, NULL);
}

static void decay_depot(struct depot *depot, void *context)
{
    (void)context;
    if (depot->kind->decay && depot->is_single_thread)
        POKE(depot->is_decay_due, true);
    else if (depot->kind->decay)
        depot->kind->decay(depot);
}

static bool decay_some_depots(void)
{
    lock_acquire(&lock);
    size_t from = next_to_decay;
    size_t to = from;
    for (size_t found = 0; to < capacity && found < DEPOTS_PER_STEP; to++)
        found += depot_numbered(to) != NULL;
    bool is_last = to >= capacity;
    next_to_decay = is_last ? 0 : to;
    visit_and_unlock(from, to, decay_depot, NULL);
    return is_last;
}

/* ---- fork ---- */

void directory_for_own_lock(lock_step *step)
{
    step(&lock);
}

void directory_for_each_depot_lock(lock_step *step)
{
    for (size_t number = 0; number < capacity; number++)
        if (depot_numbered(number))
            step(&entries[number]->lock);
}

void directory_forget_other_visitors(void)
{
    for (size_t number = 0; number < capacity; number++) {
        struct depot *depot = entries[number];
        if (depot && depot->pins)
            depot->pins = 0;
        if (depot && depot->borrowers)
            depot->borrowers = 0;
    }
    for (struct visit *visit = innermost_visit; visit; visit = visit->outer)
        visit->depot->pins++;
}
