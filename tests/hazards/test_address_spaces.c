/* Other address spaces, simulated by a kernel that chooses where each mapping goes. */
#include "core/pages/segment.h"
#include "hazards/workout.h"
#include "support/child.h"
#include "support/machine.h"
#include "support/test.h"

#include <errno.h>
#include <slabmalloc.h>
#include <sys/mman.h>

static _Atomic uintptr_t next_address;
static size_t stride; /* between mappings; 0 packs them downwards */
static uintptr_t lowest_address;

static long placing_kernel(long number, const long arguments[6])
{
    if (number == SYS_mremap)
        return -ENOMEM; /* it would choose for itself */
    if (number != SYS_mmap)
        return machine_call(number, arguments);
    size_t step = stride ? stride : (size_t)arguments[1];
    uintptr_t address = atomic_fetch_sub(&next_address, step) - step;
    if (address < lowest_address || address > PTRDIFF_MAX)
        return -ENOMEM;
    return machine_call(number, (const long[6]){(long)address, arguments[1], arguments[2],
                                                arguments[3] | MAP_FIXED_NOREPLACE, -1});
}

static void place_mappings(uintptr_t from, uintptr_t to)
{
    test_skip_if_sanitized();
    lowest_address = from;
    next_address = to;
    machine_set_kernel(placing_kernel);
}

TEST(everything_works_in_39_bits)
{
    place_mappings(4 * GIB, (uintptr_t)1 << 39);
    work_out(ANY_SIZE);
    assert_at_most((uintptr_t)slab_malloc(1), (uintptr_t)1 << 39);
}

TEST(the_heap_may_lie_in_the_first_gigabytes)
{
    place_mappings(SEGMENT_SIZE, 2 * GIB);
    work_out((struct model_settings){.slots = ANY_SIZE.slots, .largest = MIB});
    assert_false(slab_owns(NULL));
    validate_nothing_is_left();
}

TEST(every_bit_of_a_48_bit_or_longer_address_counts)
{
    char *block = slab_malloc(100);
    for (unsigned bit = 39; bit < 64; bit++) {
        void *alias = (void *)((uintptr_t)block ^ (uintptr_t)1 << bit);
        assert_false(slab_owns(alias));
        assert_aborts("foreign pointer", slab_free(alias));
    }
}

TEST(when_too_many_hash_alike_the_next_is_refused_and_nothing_breaks)
{
    stride = SEGMENT_SLOTS * SEGMENT_SIZE;
    place_mappings(stride, 20 * stride);
    size_t blocks = 0;
    while (slab_malloc(26 * MIB))
        blocks++;
    assert_int_equal(errno, ENOMEM);
    assert_int_equal(validate_heap().live_blocks, blocks);
    assert_at_least(blocks, 8);
}

TEST(segments_whose_addresses_hash_alike_all_work)
{
    slab_free(slab_malloc(1));
    stride = SEGMENT_SLOTS * SEGMENT_SIZE;
    place_mappings(stride, 20 * stride);
    void *spacers[6];
    for (size_t i = 0; i < COUNT(spacers); i++)
        assert_non_null(spacers[i] = slab_malloc(26 * MIB));
    assert_false(segment_exists_nearby(spacers[COUNT(spacers) - 1]));
    machine_set_kernel(NULL);

    /* Once the room in the first segments is used up, small blocks land in the others. */
    void *block;
    do
        block = slab_malloc(5000);
    while (segment_exists_nearby(block));
    on_another_thread(slab_free, slab_realloc(slab_malloc(5000), 9000));
    slab_free(block);
    assert_aborts("double free", slab_free(block));
    for (size_t i = 0; i < COUNT(spacers); i++)
        slab_free(spacers[i]);
    slab_trim();
    validate_heap();
}
