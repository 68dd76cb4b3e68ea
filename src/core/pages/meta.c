/* Small pieces are cut from slices and recycled by size. A slice goes back to the OS with its last
 * piece. Large pieces are mappings.
 *
 *   | struct slice | piece | piece | free piece | piece |         |
 *   ^ a multiple of SLICE_SIZE                          ^ cut_end
 */
#include "core/pages/meta.h"

#include "core/pages/account.h"
#include "core/pages/run.h"
#include "os/memory.h"

#include <string.h>

/* Enough that mapping one is rare, and little for one last piece to pin. */
#define SLICE_SIZE (128 * KIB)
#define PIECE_SIZE_LIMIT (16 * KIB) /* wastes at most an eighth of a slice */
enum { PIECE_STEPS = 49 };          /* log_step_of(PIECE_SIZE_LIMIT / CACHE_LINE) + 1 */

struct slice {
    _Alignas(CACHE_LINE) char *cut_end;
    size_t holds; /* one for each piece in use, and one while it is `current` */
};

/* The rest of it is zeros. */
struct free_piece {
    struct link link;
    size_t step;
};

static struct lock meta_lock; /* guards the rest, and the slices */
static struct list recycled[PIECE_STEPS];
static struct slice *current;
static struct range uncut_lasting; /* apart from the slices, which it would pin */
static size_t lasting_bytes;

/* The first step whose pieces hold `size`. */
static size_t step_for(size_t size)
{
    return log_step_of((size - 1) / CACHE_LINE) + 1;
}

static size_t step_size(size_t step)
{
    return log_step_start(step) * CACHE_LINE;
}

static struct slice *slice_around(const void *piece)
{
    return (struct slice *)round_down((uintptr_t)piece, SLICE_SIZE);
}

static size_t cut_bytes(const struct slice *slice)
{
    return (size_t)(slice->cut_end - (const char *)slice);
}

/* ---- Giving back ---- */

static void unmap_metadata(void *memory, size_t size, size_t charged)
{
    os_release(memory, size);
    account_credit_metadata(charged);
}

static void let_go_of(struct slice *slice)
{
    if (--slice->holds)
        return;
    for (char *at = (char *)(slice + 1); at < slice->cut_end;) {
        struct free_piece *piece = (struct free_piece *)at;
        list_remove(&recycled[piece->step], &piece->link);
        at += step_size(piece->step);
    }
    unmap_metadata(slice, SLICE_SIZE, cut_bytes(slice));
}

/* Cleared now, since the search for leaks would take the addresses in it for references. */
static void recycle(struct free_piece *piece, size_t size)
{
    memset(piece, 0, size);
    piece->step = step_for(size);
    lock_acquire(&meta_lock);
    list_push_front(&recycled[piece->step], &piece->link);
    let_go_of(slice_around(piece));
    lock_release(&meta_lock);
}

void meta_free(void *memory, size_t size)
{
    if (!memory)
        return;
    if (size <= PIECE_SIZE_LIMIT) {
        recycle(memory, size);
        return;
    }
    size = round_up(size, os_page_size());
    unmap_metadata(memory, size, size);
}

/* ---- Handing out ---- */

static bool start_next_slice(void)
{
    struct slice *slice = os_map(SLICE_SIZE, SLICE_SIZE);
    if (!slice)
        return false;
    *slice = (struct slice){.cut_end = (char *)(slice + 1), .holds = 1};
    account_charge_metadata(sizeof *slice);
    if (current)
        let_go_of(current);
    current = slice;
    return true;
}

static void *cut_piece(size_t size)
{
    if ((!current || cut_bytes(current) + size > SLICE_SIZE) && !start_next_slice())
        return NULL;
    account_charge_metadata(size);
    current->cut_end += size;
    return current->cut_end - size;
}

static void *map_piece(size_t size)
{
    void *memory = os_map(size, 0);
    if (memory)
        account_charge_metadata(size);
    return memory;
}

void *meta_alloc(size_t size)
{
    if (size > PIECE_SIZE_LIMIT)
        return map_piece(round_up(size, os_page_size()));

    size_t step = step_for(size);
    lock_acquire(&meta_lock);
    struct link *old = list_pop(&recycled[step]);
    void *piece = old ? memset(old, 0, sizeof(struct free_piece)) : cut_piece(step_size(step));
    if (piece)
        slice_around(piece)->holds++;
    lock_release(&meta_lock);
    return piece;
}

void *meta_alloc_lasting(size_t size)
{
    size = round_up(size, CACHE_LINE);
    lock_acquire(&meta_lock);
    /* Each new mapping is a quarter of the total so far. That keeps them few, and each one slows
     * fork. */
    size_t step = round_up(lasting_bytes / 4 + 1, SLICE_SIZE);
    char *more = range_size(uncut_lasting) < size ? os_map(step, 0) : NULL;
    if (more) {
        os_forbid_huge_pages(more, step);
        uncut_lasting = (struct range){more, more + step};
        lasting_bytes += step;
    }
    char *memory = range_size(uncut_lasting) < size ? NULL : uncut_lasting.start;
    if (memory) {
        uncut_lasting.start += size;
        account_charge_metadata(size);
    }
    lock_release(&meta_lock);
    return memory;
}

void *meta_grow(void *memory, size_t size, size_t new_size)
{
    void *grown = meta_alloc(new_size);
    if (grown && memory) {
        memcpy(grown, memory, size);
        meta_free(memory, size);
    }
    return grown;
}

void meta_for_each_lock(lock_step *step)
{
    step(&meta_lock);
}
