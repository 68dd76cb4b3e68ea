/* A short segment leaves the rest of its SEGMENT_SIZE to other mappings. A lookup of a block there
 * must not read the segment, which may be gone at any moment. */
#include "core/pages/segment.h"
#include "support/machine.h"
#include "support/memory.h"
#include "support/test.h"

#include <slabmalloc.h>
#include <sys/mman.h>

static char *place;

static long kernel_that_maps_in_place(long number, const long arguments[6])
{
    if (number != SYS_mmap || (size_t)arguments[1] < MIB)
        return machine_call(number, arguments);
    return machine_call(number,
                        (const long[6]){(long)place, arguments[1], arguments[2], arguments[3], -1});
}

TEST(a_segments_neighbour_is_not_taken_for_a_part_of_it)
{
    test_skip_if_sanitized();
    char *room = mmap(NULL, 4 * SEGMENT_SIZE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    assert_int_equal(munmap(room, 4 * SEGMENT_SIZE), 0);
    place = align_up(room, SEGMENT_SIZE);
    machine_set_kernel(kernel_that_maps_in_place);
    char *small = slab_malloc(600 * KIB);
    struct segment *segment = segment_around(small);
    place = segment->data.end;
    char *neighbour = slab_malloc(40 * MIB);
    assert_ptr_equal(segment_around(neighbour), segment);

    assert_true(segment_exists_nearby(segment->data.end - 1));
    assert_false(segment_exists(neighbour));
    slab_free(small);
    slab_trim();
    assert_false(segment_exists(segment));

    pattern_write(neighbour, 40 * MIB, 1);
    neighbour = slab_realloc(neighbour, 41 * MIB);
    assert_true(pattern_holds(neighbour, 41 * MIB, 40 * MIB, 1));
    slab_free(neighbour);
}
