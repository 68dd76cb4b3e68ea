#include "core/thread/spare.h"

#include "core/pages/policy.h"
#include "core/slab/holes.h"
#include "options/options.h"

/* A shelf's free blocks count as spare only beyond a quarter of its taken ones, and only in whole
 * multiples of this size. So most allocations and frees do not change the count, and need not take
 * spare_lock. */
#define SPARE_STEP (64 * KIB)

/* Bounds the work of one refill. */
enum { ADOPTIONS_PER_REFILL = 16 };

/* This part of `retain` may stay spare until a trim. */
enum { KEPT_DIVISOR = 16 };

/* The heap may exceed its greatest need by this part of `retain`. */
enum { OVERSIZE_DIVISOR = 4 };

/* Holes are punched once slabs exceed the need by this much more. */
#define SMALLEST_DUE (256 * KIB)

static struct thread_locks abandoned_locks;
struct thread abandoned;

/* Guards the lists and the threads' links in them; a shelf's flags need its own lock as well. */
static struct lock spare_lock;
static struct list lenders[CLASS_COUNT]; /* shelves with spare blocks */
static _Atomic bool has_lenders[CLASS_COUNT];
static struct list loose;   /* those whose spare blocks are in unsettled slabs */
static struct list changed; /* threads */
static _Atomic size_t loose_bytes;
static _Atomic size_t most_needed; /* the peak of the bytes in use, less the loose ones */

void spare_init(void)
{
    abandoned.state = THREAD_UNUSED;
    thread_set_locks(&abandoned, &abandoned_locks);
}

static size_t spare_bytes(const struct shelf *shelf, size_t free_blocks)
{
    size_t blocks = excess_over(free_blocks, PEEK(shelf->taken) / 4);
    return round_down(blocks * shelf->block_size, SPARE_STEP);
}

static void set_listed(struct list *list, struct link *link, bool was_listed, bool is_listed)
{
    if (is_listed && !was_listed)
        list_push_back(list, link);
    if (was_listed && !is_listed)
        list_remove(list, link);
}

/* Updates most_needed, and returns it. Call before the loose bytes grow, since the need may be at
 * its peak just then. */
static size_t note_need(void)
{
    size_t needed = excess_over(policy_bytes_in_use(), PEEK(loose_bytes));
    if (needed > PEEK(most_needed))
        POKE(most_needed, needed);
    return PEEK(most_needed);
}

static void report(struct shelf *shelf, bool has_changed)
{
    struct thread *thread = thread_of_shelf(shelf);
    size_t class_index = tag_class(shelf->tag);
    bool is_lender =
        thread == &abandoned ? shelf_has_room(shelf) : spare_bytes(shelf, PEEK(shelf->free));
    size_t bytes = spare_bytes(shelf, PEEK(shelf->free) - shelf->settled_free);
    has_changed = has_changed || thread->has_changed;
    if (LIKELY(is_lender == shelf->is_lender && bytes == shelf->loose_bytes &&
               has_changed == thread->has_changed))
        return;

    struct spare_links *links = &thread->spare_links[class_index];
    lock_acquire(&spare_lock);
    if (is_lender || shelf->is_lender)
        links->shelf = shelf;
    set_listed(&lenders[class_index], &links->among_lenders, shelf->is_lender, is_lender);
    POKE(has_lenders[class_index], lenders[class_index].first != NULL);
    set_listed(&loose, &links->among_loose, shelf->loose_bytes, bytes);
    set_listed(&changed, &thread->among_changed, thread->has_changed, has_changed);
    if (bytes > shelf->loose_bytes)
        note_need();
    BUMP(loose_bytes, bytes - shelf->loose_bytes);
    lock_release(&spare_lock);
    shelf->is_lender = is_lender;
    shelf->loose_bytes = bytes;
    thread->has_changed = has_changed;
}

void spare_unlock(struct shelf *shelf)
{
    if (!shelf->zone)
        report(shelf, true);
    shelf_unlock(shelf);
}

/* Threads are never freed, so the shelf outlives the lock. */
static struct shelf *next_in_turn(struct list *list, size_t link_offset)
{
    lock_acquire(&spare_lock);
    struct link *link = list_pop(list);
    if (link)
        list_push_back(list, link);
    struct shelf *shelf = link ? ((struct spare_links *)((char *)link - link_offset))->shelf : NULL;
    lock_release(&spare_lock);
    return shelf;
}

/* ---- Slabs changing hands ---- */

static void move_first_slab(struct shelf *from, struct shelf *to)
{
    struct slab *slab = shelf_first_slab(from);
    shelf_remove(from, slab);
    shelf_add(to, slab);
}

bool spare_adopt(struct shelf *shelf, size_t wanted)
{
    size_t class_index = tag_class(shelf->tag);
    if (LIKELY(!PEEK(has_lenders[class_index])))
        return false;
    struct shelf *lender =
        next_in_turn(&lenders[class_index], offsetof(struct spare_links, among_lenders));
    /* Threads' shelves are in no order of locking; and the lender may be in a system call. */
    if (!lender || lender == shelf || !lock_try(lender->lock))
        return false;
    size_t count = 0;
    for (; count < ADOPTIONS_PER_REFILL && lender->is_lender && PEEK(shelf->free) <= wanted &&
           !shelf->fresh.first;
         count++) {
        move_first_slab(lender, shelf);
        report(lender, true);
    }
    shelf_unlock(lender);
    return count;
}

void spare_bequeath(struct thread *thread)
{
    for (size_t i = 0; i < CLASS_COUNT; i++) {
        struct shelf *shelf = &thread->shelves[i];
        if (!shelf->lock)
            continue;
        shelf_lock(shelf);
        lock_acquire(abandoned.shelves_lock);
        struct shelf *heir = thread_shelf_locked(&abandoned, i);
        while (shelf_first_slab(shelf))
            move_first_slab(shelf, heir);
        spare_unlock(heir);
        shelf->peak_bytes = 0;
        spare_unlock(shelf);
    }
}

/* ---- Punching holes. The owner may be waiting, so we lock for one slab at a time. ---- */

size_t spare_excess(void)
{
    return excess_over(PEEK(loose_bytes), option_get(OPTION_RETAIN) / KEPT_DIVISOR);
}

void spare_make_room(size_t most)
{
    if (LIKELY(!spare_excess()))
        return;
    size_t allowed = note_need() + option_get(OPTION_RETAIN) / OVERSIZE_DIVISOR;
    size_t due = excess_over(policy_bytes_in_use(), allowed);
    if (due >= SMALLEST_DUE)
        spare_punch(min_size(due, most));
}

size_t spare_punch(size_t bytes)
{
    size_t done = 0;
    for (struct shelf *shelf;
         done < bytes &&
         (shelf = next_in_turn(&loose, offsetof(struct spare_links, among_loose)));) {
        shelf_lock(shelf);
        done += max_size(holes_punch_one(shelf), UNIT_SIZE);
        spare_unlock(shelf);
    }
    return done;
}

/* Refills go on meanwhile, so it does no more slabs than there were. */
static void punch_thread(struct thread *thread)
{
    lock_acquire(thread->shelves_lock);
    lock_acquire(&spare_lock);
    list_remove(&changed, &thread->among_changed);
    lock_release(&spare_lock);
    thread->has_changed = false;
    for (struct shelf *shelf = thread->shelves; shelf < thread->shelves + CLASS_COUNT; shelf++) {
        for (size_t left = PEEK(shelf->slabs); left && holes_punch_one(shelf); left--) {
            report(shelf, false);
            shelf_unlock(shelf);
            shelf_lock(shelf);
        }
        holes_punch_fresh(shelf);
    }
    lock_release(thread->shelves_lock);
}

void spare_punch_all(void)
{
    lock_acquire(&spare_lock);
    struct link *last = changed.first ? changed.first->prev : NULL;
    for (struct link *link = NULL; link != last;) {
        link = changed.first;
        lock_release(&spare_lock);
        punch_thread(CONTAINER_OF(link, struct thread, among_changed));
        lock_acquire(&spare_lock);
    }
    lock_release(&spare_lock);
}

void spare_for_each_lock(lock_step *step)
{
    step(&spare_lock);
}
