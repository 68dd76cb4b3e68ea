#include "objects/zone/directory.h"

#include "core/pages/meta.h"
#include "core/thread/decay.h"
#include "os/output.h"

#include <limits.h>
#include <pthread.h>
#include <string.h>

enum { DIRECTORY_FIRST_CAPACITY = 512 };

/* The zones that one step of decay looks at: well under a millisecond's work, as a rule. */
enum { ZONES_PER_STEP = 256 };

/* One of the calling thread's visits in progress, which nest when a callback allocates. */
struct visit {
    struct zone *zone;
    struct visit *outer;
};

static struct lock directory_lock; /* guards the rest, and the end of each struct zone */
static struct zone **entries;      /* by number; a zone has one for each class */
static struct zone **buckets;      /* by a hash of the address; they follow the entries */
static size_t directory_capacity;  /* of each; 0 or a power of two */
static size_t next_to_decay;
static size_t lowest_free;
static _Atomic uint32_t visits_ended; /* a futex for those who wait to destroy */
static THREAD_LOCAL struct visit *innermost_visit;

static bool decay_some_zones(void);

/* ---- Numbers and addresses ---- */

/* The zone whose number this is, or NULL. */
static struct zone *zone_numbered(size_t number)
{
    return entries[number] && entries[number]->number == number ? entries[number] : NULL;
}

/* The link that leads to the zone at this address, or else the NULL at the end of its bucket. */
static struct zone **link_to(const void *address)
{
    const uint64_t golden_ratio = 0x9e3779b97f4a7c15U;
    struct zone **link =
        &buckets[(uintptr_t)address * golden_ratio >> (64 - lowest_bit(directory_capacity))];
    while (*link && *link != address)
        link = &(*link)->next_in_bucket;
    return link;
}

static void add_to_bucket(struct zone *zone)
{
    zone->next_in_bucket = NULL;
    *link_to(zone) = zone;
}

/* The first of `count` free entries in a row; they may reach beyond the capacity. Low numbers keep
 * the threads' tables of magazines short. */
static size_t find_gap(size_t count)
{
    while (lowest_free < directory_capacity && entries[lowest_free])
        lowest_free++;
    size_t start = lowest_free;
    for (size_t at = start; at < start + count && at < directory_capacity; at++)
        if (entries[at])
            start = at + 1;
    return start;
}

static bool grow_entries(void)
{
    size_t wanted = max_size(2 * directory_capacity, DIRECTORY_FIRST_CAPACITY);
    size_t pair = 2 * sizeof(void *);
    struct zone **grown = wanted <= TAG_OWNER_LIMIT
                              ? meta_grow(entries, directory_capacity * pair, wanted * pair)
                              : NULL;
    if (!grown)
        return false;
    memset(grown + directory_capacity, 0,
           directory_capacity * sizeof(void *)); /* the old buckets */
    entries = grown;
    buckets = grown + wanted;
    directory_capacity = wanted;
    for (size_t number = 0; number < directory_capacity; number++)
        if (zone_numbered(number))
            add_to_bucket(entries[number]);
    decay_set_sweeper(decay_some_zones);
    barrier_prepare();
    return true;
}

bool directory_reserve(struct zone *zone)
{
    lock_acquire(&directory_lock);
    zone->number = find_gap(zone->class_count);
    bool has_room = zone->number + zone->class_count <= directory_capacity || grow_entries();
    for (size_t i = 0; has_room && i < zone->class_count; i++)
        entries[zone->number + i] = zone;
    if (has_room)
        add_to_bucket(zone);
    lock_release(&directory_lock);
    return has_room;
}

void directory_release(struct zone *zone)
{
    lock_acquire(&directory_lock);
    ASSERT(!zone->is_shown && !zone->pins);
    *link_to(zone) = zone->next_in_bucket;
    for (size_t i = 0; i < zone->class_count; i++)
        entries[zone->number + i] = NULL;
    lowest_free = min_size(lowest_free, zone->number);
    lock_release(&directory_lock);
}

/* ---- Showing and hiding ---- */

static void show(struct zone *zone, bool is_in_hand)
{
    lock_acquire(&directory_lock);
    zone->is_shown = true;
    zone->is_in_hand = is_in_hand;
    lock_release(&directory_lock);
}

void directory_show(struct zone *zone)
{
    show(zone, true);
}

void directory_show_as_spare(struct zone *zone)
{
    show(zone, false);
}

static void hide_and_unlock(struct zone *zone)
{
    zone->is_shown = zone->is_in_hand = false;
    while (zone->pins) {
        uint32_t seen = visits_ended;
        lock_release(&directory_lock);
        futex_wait(&visits_ended, seen, 0);
        lock_acquire(&directory_lock);
    }
    lock_release(&directory_lock);
}

void directory_hide(struct zone *zone)
{
    lock_acquire(&directory_lock);
    hide_and_unlock(zone);
}

void directory_claim(const void *handle, const char *noun)
{
    lock_acquire(&directory_lock);
    struct zone *zone = directory_capacity ? *link_to(handle) : NULL;
    if (UNLIKELY(!zone || !zone->is_in_hand || strcmp(zone->kind->noun, noun) != 0)) {
        lock_release(&directory_lock);
        os_fatal("slab_%s_destroy of %p, which is no living %s: destroyed twice, or never created; "
                 "set the handle to NULL once it is destroyed",
                 noun, handle, noun);
    }
    hide_and_unlock(zone);
}

/* ---- Visits ---- */

/* Visits the zones whose numbers are in [from, to), and releases the lock. */
static void visit_and_unlock(size_t from, size_t to, zone_visitor *visit, void *context)
{
    /* A thread that was cancelled in a callback would leave its pin for ever. */
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    for (size_t number = from; number < min_size(to, directory_capacity); number++) {
        struct zone *zone = zone_numbered(number);
        if (!zone || !zone->is_shown)
            continue;
        struct visit current = {zone, innermost_visit};
        innermost_visit = &current;
        zone->pins++;
        lock_release(&directory_lock);

        visit(zone, context);

        lock_acquire(&directory_lock);
        innermost_visit = current.outer;
        if (--zone->pins == 0 && !zone->is_shown) {
            visits_ended++;
            futex_wake(&visits_ended, INT_MAX);
        }
    }
    lock_release(&directory_lock);
    pthread_setcancelstate(cancel_state, NULL);
}

void directory_for_each(zone_visitor *visit, void *context)
{
    lock_acquire(&directory_lock);
    visit_and_unlock(0, SIZE_MAX, visit, context);
}

static void recall_zone(struct zone *zone, void *context)
{
    (void)context;
    if (zone->kind->recall && !zone->is_single_thread)
        zone->kind->recall(zone);
}

void directory_recall_all(void)
{
    directory_for_each(recall_zone, NULL);
}

static void decay_zone(struct zone *zone, void *context)
{
    (void)context;
    if (zone->kind->decay && zone->is_single_thread)
        POKE(zone->is_decay_due, true);
    else if (zone->kind->decay)
        zone->kind->decay(zone);
}

static bool decay_some_zones(void)
{
    lock_acquire(&directory_lock);
    size_t from = next_to_decay;
    size_t to = from;
    for (size_t found = 0; to < directory_capacity && found < ZONES_PER_STEP; to++)
        found += zone_numbered(to) != NULL;
    bool is_last = to >= directory_capacity;
    next_to_decay = is_last ? 0 : to;
    visit_and_unlock(from, to, decay_zone, NULL);
    return is_last;
}

/* ---- fork ---- */

void directory_for_own_lock(lock_step *step)
{
    step(&directory_lock);
}

void directory_for_each_zone_lock(lock_step *step)
{
    for (size_t number = 0; number < directory_capacity; number++)
        if (zone_numbered(number))
            step(&entries[number]->lock);
}

void directory_forget_other_visitors(void)
{
    for (size_t number = 0; number < directory_capacity; number++) {
        struct zone *zone = entries[number];
        if (zone && zone->pins)
            zone->pins = 0;
        if (zone && zone->borrowers)
            zone->borrowers = 0;
    }
    for (struct visit *visit = innermost_visit; visit; visit = visit->outer)
        visit->zone->pins++;
}
