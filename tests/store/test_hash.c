#include "store/index.h"
#include "support/test.h"

/* The expected values are CPython's for bytes(range(size)), with PYTHONHASHSEED=0. */
TEST(the_hash_is_siphash_1_3)
{
    const struct seed zero = {{0}};
    const unsigned char bytes[] = {0,  1,  2,  3,  4,  5,  6,  7,  8, 9,
                                   10, 11, 12, 13, 14, 15, 16, 17, 18};
    assert_int_equal(hash_bytes(&zero, bytes, 1), 0x68a914128e01e473);
    assert_int_equal(hash_bytes(&zero, bytes, 8), 0xead411e67ebe2eea);
    assert_int_equal(hash_bytes(&zero, bytes, 19), 0x91f4a3329f87d19);
}

TEST(each_seed_gives_other_hashes)
{
    const struct seed seeds[] = {hash_new_seed(), hash_new_seed()};
    assert_int_not_equal(hash_bytes(&seeds[0], "key", 3), hash_bytes(&seeds[1], "key", 3));
}
