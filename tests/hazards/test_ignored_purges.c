/* Some emulators accept MADV_DONTNEED and do nothing. */
#include "support/crowd.h"
#include "support/machine.h"
#include "support/memory.h"
#include "support/test.h"
#include "support/validate.h"

#include <slabmalloc.h>
#include <sys/mman.h>

static long forgetful_kernel(long number, const long arguments[6])
{
    return number == SYS_madvise && arguments[2] == MADV_DONTNEED ? 0
                                                                  : machine_call(number, arguments);
}

TEST(calloc_still_gives_zeros_and_memory_still_goes_back)
{
    static const size_t sizes[] = {20 * KIB, MIB, 40 * MIB};
    machine_set_kernel(forgetful_kernel);
    for (size_t i = 0; i < COUNT(sizes); i++) {
        struct crowd crowd = crowd_make(sizes[i], 8 * sizes[i]);
        crowd_thin(&crowd, 7);
        slab_trim();
        assert_at_most(validate_heap().touched_bytes, 3 * sizes[i]);
        for (int count = 0; count < 6; count++) {
            void *block = slab_calloc(1, sizes[i]);
            assert_true(memory_is_all(block, sizes[i], 0));
            slab_free(block);
        }
        crowd_free(&crowd);
    }
}
