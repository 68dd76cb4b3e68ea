/* A segment: an aligned mapping that is cut into runs, with all their bookkeeping at its start.
 *
 *   | struct segment | run headers ...        | run | run |  free run  | run |    free run    |
 *   ^ a multiple of SEGMENT_SIZE              ^ data.start                           data.end ^
 *
 * A segment may be shorter than SEGMENT_SIZE. Its arena's lock guards everything in it, except that
 * whoever holds a block may read the way to that block's header. */
#ifndef PAGES_SEGMENT_H
#define PAGES_SEGMENT_H

#include "base/bitmap.h"
#include "os/memory.h"
#include "pages/run.h"

#define SEGMENT_SHIFT 26
#define SEGMENT_SIZE ((size_t)1 << SEGMENT_SHIFT)

/* Enough for 4 TiB of segments. Only the slots in use become resident. */
#define SEGMENT_SLOTS ((size_t)1 << 16)

struct segment {
    /* Header 0, to which the map's untouched entries lead. Its cookie is always 0. */
    char no_run[RUN_HEADER_SIZE];
    struct arena *arena;
    struct link link;
    struct range data;
    struct list spare_headers;
    char *unmade_headers;  /* up to data.start */
    size_t metadata_bytes; /* charged to the account */
    uint64_t huge;         /* a bit for each huge page's worth that is advised to be one */
    /* A bit for each page that is held. The others read as zeros. */
    uint64_t resident[BITMAP_WORDS(SEGMENT_SIZE / SMALLEST_PAGE_SIZE)];
    /* For each unit, a header's number. It is right for the first and last unit of every run, and
     * for every unit of a slab; elsewhere it may be out of date. */
    uint16_t map[SEGMENT_SIZE / UNIT_SIZE];
};

/* The segments' keys, hashed by their low bits. */
extern HIDDEN _Atomic uintptr_t segment_table[SEGMENT_SLOTS];

/* `size` is at most SEGMENT_SIZE. Returns NULL if the OS refuses. */
struct segment *segment_create(size_t size);

/* Nothing in it is resident. Returns false, with the segment intact, if it has to stay. */
bool segment_destroy(struct segment *segment);

/* The smallest size of a segment that can hold a run of `size`. */
size_t segment_size_for(size_t size);

/* Whether there is a segment around `address`. Safe on any address. */
bool segment_exists(const void *address);

/* Never runs out: there is room for a header for every unit. */
struct run *segment_take_header(struct segment *segment);
void segment_return_header(struct segment *segment, struct run *run);

/* Sets a run's extent, and enters its first and last unit in the map. */
void segment_place_run(struct run *run, char *start, const char *end);

/* Enters a taken run's other units. Needs no lock. */
void segment_map_interior(const struct run *run);

/* Also finds the segment of a run's header. */
ALWAYS_INLINE struct segment *segment_around(const void *address)
{
    return (struct segment *)round_down((uintptr_t)address, SEGMENT_SIZE);
}

/* Never 0, and never an address: the search for leaks would take one for a reference. */
ALWAYS_INLINE uintptr_t segment_key(const void *address)
{
    return ~((uintptr_t)address >> SEGMENT_SHIFT);
}

/* As segment_exists, but misses the rare segment whose first slot was taken. */
ALWAYS_INLINE bool segment_exists_nearby(const void *address)
{
    return PEEK(segment_table[segment_key(address) % SEGMENT_SLOTS]) == segment_key(address);
}

/* What the map says of an address that has a segment around it. */
ALWAYS_INLINE struct run *segment_run_at(const void *address)
{
    struct segment *segment = segment_around(address);
    size_t unit = ((uintptr_t)address % SEGMENT_SIZE) / UNIT_SIZE;
    return (struct run *)((char *)segment + segment->map[unit] * RUN_HEADER_SIZE);
}

/* The number of the page in which `address` lies; `address` may be data.end. */
static inline size_t segment_page_of(const struct segment *segment, const char *address)
{
    return (size_t)(address - (const char *)segment) >> os_page_shift();
}

static inline char *segment_page_start(struct segment *segment, size_t page)
{
    return (char *)segment + (page << os_page_shift());
}

/* The bytes held in a range of whole pages. */
static inline size_t segment_resident_bytes(const struct segment *segment, struct range pages)
{
    if (pages.start >= pages.end)
        return 0;
    return bitmap_count(segment->resident, segment_page_of(segment, pages.start),
                        segment_page_of(segment, pages.end))
           << os_page_shift();
}

static inline void segment_set_resident(struct segment *segment, struct range pages, bool resident)
{
    bitmap_fill(segment->resident, segment_page_of(segment, pages.start),
                segment_page_of(segment, pages.end), resident);
}

/* The bit of `huge` for an address. */
static inline uint64_t segment_huge_bit(const char *address)
{
    return (uint64_t)1 << ((uintptr_t)address % SEGMENT_SIZE / HUGE_PAGE_SIZE);
}

#endif
