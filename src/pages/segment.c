#include "pages/segment.h"

#include "pages/account.h"
#include "pages/foreign.h"
#include "pages/mapping.h"

#define LARGEST_PAGE_SIZE (64 * KIB)

/* A segment whose slot is taken tries this many, each a stride further on. The stride is odd and
 * large, because segments are usually neighbours. */
enum { SLOT_TRIES = 8, SLOT_STRIDE = 20011 };

_Static_assert(SEGMENT_SIZE / 8 / RUN_HEADER_SIZE <= UINT16_MAX + 1,
               "headers' numbers fit the map");

_Atomic uintptr_t segment_table[SEGMENT_SLOTS];

static _Atomic uintptr_t *table_slot(const void *address, size_t tries)
{
    return &segment_table[(segment_key(address) + tries * SLOT_STRIDE) % SEGMENT_SLOTS];
}

/* Changes the first of the segment's slots that holds `from`, and returns it; or NULL. */
static _Atomic uintptr_t *table_replace(const struct segment *segment, uintptr_t from, uintptr_t to)
{
    for (size_t tries = 0; tries < SLOT_TRIES; tries++) {
        uintptr_t expected = from;
        if (atomic_compare_exchange_strong(table_slot(segment, tries), &expected, to))
            return table_slot(segment, tries);
    }
    return NULL;
}

bool segment_exists(const void *address)
{
    for (size_t tries = 0; tries < SLOT_TRIES; tries++)
        if (PEEK(*table_slot(address, tries)) == segment_key(address))
            return true;
    return false;
}

/* One part in this many is headers. It is address space only, until runs are really that small. */
#define PARTS (UNIT_SIZE / RUN_HEADER_SIZE + 1)

/* In a full segment the data starts on a huge page. */
static size_t bookkeeping_size(size_t segment_size)
{
    size_t size = sizeof(struct segment) + segment_size / PARTS;
    return round_up(size, segment_size == SEGMENT_SIZE ? HUGE_PAGE_SIZE : LARGEST_PAGE_SIZE);
}

size_t segment_size_for(size_t size)
{
    size_t rest = size + sizeof(struct segment) + LARGEST_PAGE_SIZE;
    return round_up(rest + rest / (PARTS - 1), LARGEST_PAGE_SIZE);
}

static void charge_metadata(struct segment *segment, size_t bytes)
{
    segment->metadata_bytes += bytes;
    account_charge_metadata(bytes);
}

struct segment *segment_create(size_t size)
{
    char *start = os_map(size, SEGMENT_SIZE);
    if (!start)
        return NULL;
    /* Where huge pages are `always`, the first touch would otherwise take one. */
    os_advise_huge(start, size, false);

    struct segment *segment = (struct segment *)start;
    if (!table_replace(segment, 0, segment_key(segment))) {
        os_unmap(start, size);
        return NULL;
    }
    segment->data = (struct range){start + bookkeeping_size(size), start + size};
    segment->unmade_headers = start + round_up(sizeof *segment, RUN_HEADER_SIZE);
    charge_metadata(segment, offsetof(struct segment, map) + units_in(size) * sizeof(uint16_t));
    return segment;
}

/* A short segment leaves the rest of its SEGMENT_SIZE to others. Whoever frees a block that lies
 * there reads this segment's map on the way, with no lock. */
static bool has_lodgers(const struct segment *segment)
{
    struct range rest = {segment->data.end, (char *)segment + SEGMENT_SIZE};
    return range_size(rest) && (mapping_overlaps(rest) || foreign_overlaps(rest));
}

bool segment_destroy(struct segment *segment)
{
    size_t metadata_bytes = segment->metadata_bytes;
    /* The key must go first, since the address can be reused at once, and so that no new lodger
     * sees it. Until the outcome is known, a value that matches no address keeps the slot. */
    _Atomic uintptr_t *slot = table_replace(segment, segment_key(segment), 1);
    bool is_gone =
        !has_lodgers(segment) && os_unmap(segment, (size_t)(segment->data.end - (char *)segment));
    *slot = is_gone ? 0 : segment_key(segment);
    if (is_gone)
        account_credit_metadata(metadata_bytes);
    return is_gone;
}

struct run *segment_take_header(struct segment *segment)
{
    struct link *spare = list_pop(&segment->spare_headers);
    if (spare)
        return CONTAINER_OF(spare, struct run, link);

    char *header = segment->unmade_headers;
    segment->unmade_headers += RUN_HEADER_SIZE;
    if ((uintptr_t)header % SMALLEST_PAGE_SIZE == 0)
        charge_metadata(segment, SMALLEST_PAGE_SIZE);
    return (struct run *)header;
}

void segment_return_header(struct segment *segment, struct run *run)
{
    run->state = RUN_SPARE;
    list_push_front(&segment->spare_headers, &run->link);
}

static uint16_t header_number(const struct run *run)
{
    return (uint16_t)((uintptr_t)run % SEGMENT_SIZE / RUN_HEADER_SIZE);
}

static uint16_t *first_map_entry(const struct run *run)
{
    return &segment_around(run)->map[(uintptr_t)run->start % SEGMENT_SIZE / UNIT_SIZE];
}

void segment_place_run(struct run *run, char *start, const char *end)
{
    run->start = start;
    run->units = units_in((size_t)(end - start));
    uint16_t *entries = first_map_entry(run);
    entries[0] = entries[run->units - 1] = header_number(run);
}

void segment_map_interior(const struct run *run)
{
    uint16_t *entries = first_map_entry(run);
    uint16_t number = header_number(run);
    for (size_t unit = 1, last = run->units - 1; unit < last; unit++)
        entries[unit] = number;
}
