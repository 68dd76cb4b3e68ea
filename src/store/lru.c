#include "store/lru.h"

enum {
    /* An item that has been read lasts this many times as long as one that has not... */
    READ_LIFE_FACTOR = 4,
    /* ...while the unread have one part in this many of the class. New items need that much room
     * to be read in. */
    UNREAD_SHARE_DIVISOR = 5,
    /* Between classes the factor is lower, so that memory follows a change of sizes promptly. */
    READ_LIFE_FACTOR_BETWEEN_CLASSES = 2,
};

/* Links `item` in between two neighbours; NULL stands for an end of the queue. */
static void link_between(struct queue *queue, slab_item_t *item, slab_item_t *newer,
                         slab_item_t *older)
{
    item->newer = newer;
    item->older = older;
    *(newer ? &newer->older : &queue->newest) = item;
    *(older ? &older->newer : &queue->oldest) = item;
    queue->length++;
}

void lru_push(struct lru *lru, slab_item_t *item, enum queue_name name, uint64_t epoch)
{
    WRITE_RELAXED(item->place, (uint16_t)(epoch * QUEUE_COUNT + name));
    link_between(&lru->queues[name], item, NULL, lru->queues[name].newest);
    lru->last_epoch = epoch;
}

void lru_remove(struct lru *lru, slab_item_t *item)
{
    struct queue *queue = &lru->queues[lru_queue_of(item)];
    *(item->newer ? &item->newer->older : &queue->newest) = item->older;
    *(item->older ? &item->older->newer : &queue->oldest) = item->newer;
    queue->length--;
}

/* `sign` is 1, or minus 1 modulo 2^64. */
static void count(struct lru *lru, const slab_item_t *item, size_t sign)
{
    size_t size = item_size(item);
    lru->stats.items += sign;
    lru->stats.bytes += sign * size;

    struct lru *own = lru_class_of_size(lru, size);
    size_t row = (size - own->min_size) / own->row_width;
    if (own == lru) {
        own->rows[row] += sign;
    } else {
        own->guest_rows[row] += sign;
        own->guest_bytes += sign * lru->chunk_size;
    }
}

void lru_admit(struct lru *lru, slab_item_t *item, enum queue_name name, uint64_t epoch)
{
    lru_push(lru, item, name, epoch);
    count(lru, item, 1);
}

void lru_dismiss(struct lru *lru, slab_item_t *item)
{
    lru_remove(lru, item);
    count(lru, item, SIZE_MAX);
}

void lru_admit_beside(struct lru *lru, slab_item_t *copy, slab_item_t *original)
{
    WRITE_RELAXED(copy->place, READ_RELAXED(original->place));
    link_between(&lru->queues[lru_queue_of(copy)], copy, original, original->older);
    count(lru, copy, 1);
}

static uint64_t age_of_oldest(const struct lru *lru, enum queue_name name, uint64_t epoch)
{
    const slab_item_t *oldest = lru->queues[name].oldest;
    return oldest ? lru_age_of(oldest, epoch) : 0;
}

enum queue_name lru_choose_queue(const struct lru *lru, uint64_t epoch)
{
    uint64_t unread_age = age_of_oldest(lru, QUEUE_UNREAD, epoch);
    uint64_t read_age = age_of_oldest(lru, QUEUE_READ, epoch);
    if (lru->queues[QUEUE_UNREAD].length * UNREAD_SHARE_DIVISOR < lru->stats.items)
        return read_age >= unread_age ? QUEUE_READ : QUEUE_UNREAD;
    return read_age > unread_age * READ_LIFE_FACTOR ? QUEUE_READ : QUEUE_UNREAD;
}

uint64_t lru_coldness(const struct lru *lru, uint64_t epoch)
{
    uint64_t unread = age_of_oldest(lru, QUEUE_UNREAD, epoch);
    uint64_t read = age_of_oldest(lru, QUEUE_READ, epoch) / READ_LIFE_FACTOR_BETWEEN_CLASSES;
    return unread > read ? unread : read;
}

size_t lru_chunks_in_use(const struct lru *lru)
{
    return lru->stats.items + lru->queues[QUEUE_LOOSE].length + lru->queues[QUEUE_SPARE].length;
}
