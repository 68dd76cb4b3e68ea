#include "thread/outbox.h"

#include "options/options.h"

/* Enough for a full batch of small blocks; larger ones are worth a lock each sooner. */
#define OUTBOX_BYTE_LIMIT (256 * KIB)
enum { OUTBOX_BUDGET_DIVISOR = 8 };

/* More than the slabs that a batch usually spans. */
enum { GROUP_COUNT = 128 };

size_t outbox_byte_limit(void)
{
    return min_size(option_get(OPTION_THREAD_CACHE) / OUTBOX_BUDGET_DIVISOR, OUTBOX_BYTE_LIMIT);
}

void outbox_send(void *const *blocks, size_t count)
{
    struct lock *held = NULL;
    for (size_t done = 0; done < count;) {
        struct slab *slab = slab_at(blocks[done]);
        /* The acquire pairs with shelf_add. A slab cannot leave a shelf whose lock we hold. */
        struct shelf *shelf = atomic_load_explicit(&slab->shelf, memory_order_acquire);
        if (!held || shelf->lock != held) {
            if (held)
                lock_release(held);
            shelf = shelf_lock_of(slab);
            held = shelf->lock;
        }
        done += shelf_put(shelf, slab, blocks + done, count - done, BLOCK_WIDTH);
    }
    if (held)
        lock_release(held);
}

/* Brings each slab's blocks together, with a counting sort on a hash of the header, so that the
 * owners' locks are held for one visit to each slab rather than one for each block. */
static void group_by_slab(void **grouped, void *const *blocks, size_t count)
{
    uint8_t groups[BIN_BLOCK_LIMIT];
    uint16_t next[GROUP_COUNT + 1] = {0};
    for (size_t i = 0; i < count; i++) {
        groups[i] = (uint8_t)((uintptr_t)slab_at(blocks[i]) / RUN_HEADER_SIZE % GROUP_COUNT);
        next[groups[i] + 1]++;
    }
    for (size_t group = 1; group < GROUP_COUNT; group++)
        next[group] += next[group - 1];
    for (size_t i = 0; i < count; i++)
        grouped[next[groups[i]]++] = blocks[i];
}

/* The owner never pops, so it cannot race for these. */
static void send_contents(struct bin *bin)
{
    size_t count = bin_words(bin);
    if (!count)
        return;
    void *grouped[BIN_BLOCK_LIMIT];
    group_by_slab(grouped, bin->slots + bin->floor, count);
    outbox_send(grouped, count);
    bin->floor += (uint16_t)count;
}

void outbox_flush(struct outbox *outbox, void *block, size_t size)
{
    struct bin *bin = &outbox->bin;
    lock_acquire(&outbox->lock);
    send_contents(bin);
    bin->width = BLOCK_WIDTH;
    bin_reset(bin, 0);
    bin_set_capacity(bin,
                     clamp_size(2 * (size_t)bin->capacity, BIN_BLOCK_LIMIT / 16, BIN_BLOCK_LIMIT));
    outbox->room = outbox_byte_limit();
    lock_release(&outbox->lock);
    if (!outbox_push(outbox, block, size)) {
        mark_write(block, mark_of(block));
        outbox_send(&block, 1);
    }
}

void outbox_rob(struct outbox *outbox)
{
    lock_acquire(&outbox->lock);
    send_contents(&outbox->bin);
    lock_release(&outbox->lock);
}

void outbox_strip(struct outbox *outbox)
{
    lock_acquire(&outbox->lock);
    send_contents(&outbox->bin);
    bin_free_slots(&outbox->bin);
    lock_release(&outbox->lock);
}
