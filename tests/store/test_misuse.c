/* A program's mistakes get EINVAL, or a message and an abort. */
#include "stores.h"
#include "support/child.h"

static slab_item_t *make_draft(slab_store_t *store, uint64_t key, size_t size)
{
    void *value;
    slab_item_t *draft = slab_store_alloc(store, &key, sizeof key, size, &value);
    assert_non_null(draft);
    pattern_write(value, size, key);
    return draft;
}

TEST_UNDER(only_a_pinned_draft_of_this_store_can_be_published, "", OPTIONS("debug"))
{
    slab_store_t *store = create(4, 0);
    slab_store_t *other = create(4, 0);
    const size_t sizes[] = {SMALL, NEARLY_MIB};
    for (uint64_t key = 0; key < COUNT(sizes); key++) {
        slab_item_t *draft = make_draft(store, key, sizes[key]);
        slab_item_release(store, draft);
        slab_trim();
        assert_fails(slab_store_publish(store, draft, NULL), EINVAL);

        draft = make_draft(store, key, sizes[key]);
        assert_fails(slab_store_publish(other, draft, NULL), EINVAL);
        assert_int_equal(slab_store_publish(store, draft, NULL), 0);
        slab_item_release(store, draft);
        assert_fails(slab_store_publish(store, draft, NULL), EINVAL);
    }
    assert_fails(slab_store_publish(store, NULL, NULL), EINVAL);
    assert_int_equal(count_range(store, 0, COUNT(sizes)), COUNT(sizes));
    assert_int_equal(totals(other).items, 0);
    check_and_destroy(store);
    check_and_destroy(other);
}

TEST_UNDER(the_allocator_refuses_an_item, "", OPTIONS("debug"))
{
    for (enum backing backing = 0; backing < BACKING_COUNT; backing++) {
        slab_store_t *store = create_in(backing, (slab_pool_options_t){.limit_bytes = 4 * MIB}, 0);
        put_range(store, 0, 1, SMALL);
        slab_item_t *item = get(store, 0);
        assert_aborts("slabmalloc: ", slab_free(item));
        assert_aborts("slabmalloc: ", slab_free((void *)slab_item_value(item, NULL)));
        assert_aborts("slabmalloc: ", slab_realloc(item, 1000));
        assert_aborts("slabmalloc: ", slab_free(make_draft(store, 1, NEARLY_MIB)));
        slab_store_destroy(store);
    }
}

TEST(a_null_pointer_with_a_size_is_refused_by_every_call)
{
    slab_store_t *store = create(4, 0);
    void *value;
    assert_int_equal(slab_store_set(store, "key", 3, "1", 1, 0), 0);
    assert_refused(slab_store_get(store, NULL, 3), EINVAL);
    assert_refused(slab_store_get_and_touch(store, NULL, 3, 0), EINVAL);
    assert_refused(slab_store_alloc(store, NULL, 3, 1, &value), EINVAL);
    assert_fails(slab_store_touch(store, NULL, 3, 0), EINVAL);
    assert_fails(slab_store_delete(store, NULL, 3), EINVAL);
    assert_fails(slab_store_increment(store, NULL, 3, 1, NULL), EINVAL);
    assert_fails(slab_store_increment_or_create(store, NULL, 3, 1, 0, NULL), EINVAL);
    assert_fails(slab_store_decrement(store, NULL, 3, 1, NULL), EINVAL);
    assert_fails(slab_store_set(store, NULL, 3, "", 0, 0), EINVAL);
    assert_fails(slab_store_set(store, "key", 3, NULL, 1, 0), EINVAL);
    assert_fails(slab_store_append(store, NULL, 3, "", 0), EINVAL);
    assert_fails(slab_store_prepend(store, "key", 3, NULL, 1), EINVAL);
    assert_refused(slab_store_get(store, "key", SIZE_MAX), ENOENT);
    assert_int_equal(totals(store).bytes, SLAB_ITEM_HEADER_SIZE + 4);
    assert_aborts("check for a miss", slab_item_value(NULL, NULL));
}

TEST(a_release_too_many_aborts)
{
    slab_store_t *store = create(4, 0);
    put_range(store, 0, 1, SMALL);
    slab_item_t *items[] = {get(store, 0), make_draft(store, 1, SMALL)};
    for (size_t i = 0; i < COUNT(items); i++) {
        slab_item_release(store, items[i]);
        assert_aborts("released but is not pinned", slab_item_release(store, items[i]));
        assert_aborts("is not pinned", slab_store_next(store, items[i]));
    }
}

TEST(an_item_of_another_store_aborts_before_it_can_do_harm)
{
    slab_store_t *store = create(4, 0);
    slab_store_t *other = create(4, 0);
    put_range(store, 0, 1, SMALL);
    put_range(store, 1, 1, NEARLY_MIB);
    slab_item_t *item = get(store, 0);
    assert_aborts("is not this store's", slab_store_next(other, item));
    assert_int_equal(drop(store, 0), 0);
    assert_aborts("is not this store's", slab_item_release(other, item));
    assert_aborts("is not this store's", slab_item_release(other, get(store, 1)));
    assert_aborts("is not this store's", slab_item_release(other, make_draft(store, 2, SMALL)));
}
