/* One call in the middle of another. The linker sends the store's locks and yields through here,
 * so a test can act at each of those steps, and depends on no timing. */
#include "stores.h"
#include "support/threads.h"

/* ---- Steps ---- */

enum step { STEP_BEFORE_LOCK, STEP_AFTER_UNLOCK, STEP_YIELD };

static _Thread_local void (*at_each_step)(enum step step);
static _Thread_local sem_t *to_post_when_stopped; /* by a lock, or by the end of its call */

int __real_pthread_mutex_lock(pthread_mutex_t *mutex);
int __real_pthread_mutex_unlock(pthread_mutex_t *mutex);

static void take_step(enum step step)
{
    void (*act)(enum step step) = at_each_step;
    at_each_step = NULL;
    if (act)
        act(step);
    at_each_step = act;
}

static void report_stop(void)
{
    if (to_post_when_stopped)
        sem_post(to_post_when_stopped);
    to_post_when_stopped = NULL;
}

int __wrap_pthread_mutex_lock(pthread_mutex_t *mutex)
{
    take_step(STEP_BEFORE_LOCK);
    if (pthread_mutex_trylock(mutex) == 0)
        return 0;
    report_stop();
    return __real_pthread_mutex_lock(mutex);
}

int __wrap_pthread_mutex_unlock(pthread_mutex_t *mutex)
{
    int error = __real_pthread_mutex_unlock(mutex);
    take_step(STEP_AFTER_UNLOCK);
    return error;
}

/* A real one could last for another program's whole time slice. */
int __wrap_sched_yield(void)
{
    take_step(STEP_YIELD);
    return 0;
}

/* ---- Races ---- */

static slab_store_t *store;

static struct {
    struct worker worker;
    void (*call)(void);
    sem_t has_stopped;
    size_t steps_left; /* of the first call, before this one begins */
} second;

static void make_second_call(void *context)
{
    (void)context;
    to_post_when_stopped = &second.has_stopped;
    second.call();
    report_stop();
}

static void count_down(enum step step)
{
    (void)step;
    if (!second.steps_left || --second.steps_left)
        return;
    worker_begin(&second.worker, make_second_call, NULL);
    while (sem_wait(&second.has_stopped) != 0)
        ;
}

/* For each step of the first call, sets a store up anew, and holds that call there until the second
 * has ended or has to wait. */
static void race(void (*set_up)(void), void (*first_call)(void), void (*second_call)(void))
{
    enum { STEP_LIMIT = 60 }; /* beyond which a write only repeats itself */
    second.call = second_call;
    sem_init(&second.has_stopped, 0, 0);
    worker_start(&second.worker);
    for (size_t steps = 1; steps <= STEP_LIMIT && !second.steps_left; steps++) {
        set_up();
        second.steps_left = steps;
        at_each_step = count_down;
        first_call();
        at_each_step = NULL;
        worker_wait(&second.worker);
        assert_at_most(second.steps_left, steps - 1);
        check_and_destroy(store);
    }
    worker_stop(&second.worker);
    second.steps_left = 0;
}

/* ---- Stores of four slabs, and values that take a share of one, or several ---- */

enum { SLAB = 4 * KIB, OVERHEAD = SLAB_ITEM_HEADER_SIZE + sizeof(uint64_t) };
enum { QUARTER = SLAB / 4 - OVERHEAD, HALF = SLAB / 2 - OVERHEAD, WHOLE = SLAB - OVERHEAD };
enum { DOUBLE = 2 * SLAB - OVERHEAD, ALL = 4 * SLAB - OVERHEAD };

static void create_small(unsigned flags)
{
    store = create_on((slab_pool_options_t){.limit_bytes = 4 * (size_t)SLAB,
                                            .slab_size = SLAB,
                                            .min_size = SLAB / 4,
                                            .max_size = 4 * (size_t)SLAB,
                                            .growth_factor = 2},
                      flags);
}

static void put_whole(void)
{
    put_range(store, FAR, 1, WHOLE);
}

static void put_quarter(void)
{
    put_range(store, FAR + 1, 1, QUARTER);
}

static void move_slab_to_wholes(void)
{
    assert_int_equal(slab_store_move_slab(store, SLAB_COLDEST_CLASS, class_for(store, WHOLE)), 0);
}

/* ---- Memory that another write has in hand ---- */

static void create_with_several_shards(void)
{
    store = create(1, 0);
}

static void put_most_of_it(void)
{
    static _Atomic uint64_t key;
    put_range(store, key++, 1, 600 * KIB);
}

TEST(a_write_waits_for_the_memory_that_another_is_filling)
{
    race(create_with_several_shards, put_most_of_it, put_most_of_it);
}

static void fill_with_one_whole_expired(void)
{
    create_small(SLAB_NO_EVICT);
    put_range(store, 0, 1, QUARTER);
    put_range(store, 1, 2, WHOLE);
    assert_int_equal(put_for(store, 3, WHOLE, 1), 0);
    clock_ms++;
}

TEST(a_write_finds_the_expired_item_that_another_is_reclaiming)
{
    race(fill_with_one_whole_expired, put_quarter, put_whole);
}

static void leave_one_chunk(void)
{
    create_small(SLAB_NO_EVICT);
    put_range(store, 0, 3, WHOLE);
}

TEST(two_writes_of_one_new_key_need_one_chunk)
{
    race(leave_one_chunk, put_whole, put_whole);
}

static void fill_with_halves_of_two_slabs_expired(void)
{
    create_small(SLAB_NO_EVICT);
    for (uint64_t key = 0; key < 8; key++)
        assert_int_equal(put_for(store, key, HALF, key % 4 == 0), 0);
    clock_ms++;
}

static void look_for_the_expired(void)
{
    assert_null(get(store, 0));
    assert_null(get(store, 4));
}

TEST(chunks_that_a_lookup_frees_at_the_last_moment_are_gathered)
{
    race(fill_with_halves_of_two_slabs_expired, put_whole, look_for_the_expired);
    race(fill_with_halves_of_two_slabs_expired, move_slab_to_wholes, look_for_the_expired);
}

/* ---- The pin that a write has on its key's old item ---- */

static void fill_with_one_item(void)
{
    create_small(0);
    put_range(store, 0, 1, ALL);
}

static void overwrite(void)
{
    put_range(store, 0, 1, ALL);
}

static void fail_to_shrink(void)
{
    assert_fails(put(store, 0, QUARTER), ENOMEM);
}

static void fail_to_draft(void)
{
    void *value;
    assert_refused(slab_store_alloc(store, &(uint64_t){0}, sizeof(uint64_t), ALL, &value), ENOMEM);
}

TEST(a_write_that_finds_no_room_does_not_hinder_an_overwrite)
{
    race(fill_with_one_item, fail_to_shrink, overwrite);
}

TEST(a_draft_that_finds_no_room_does_not_hinder_an_overwrite)
{
    race(fill_with_one_item, fail_to_draft, overwrite);
}

/* Eviction takes the items of the small queue first, and only the key's is there. */
static void leave_one_slab(void)
{
    create_small(0);
    put_range(store, 0, 2, WHOLE);
    for (int i = 0; i < 5; i++)
        assert_int_equal(count_range(store, 0, 2), 2);
    put_whole();
}

static void grow(void)
{
    const slab_write_options_t options = {.condition = SLAB_IF_PRESENT};
    assert_int_equal(put_with(store, FAR, DOUBLE, options), 0);
}

TEST(a_write_does_not_evict_what_another_has_just_written_to_its_key)
{
    race(leave_one_slab, grow, put_whole);
}

/* ---- Readers ---- */

static slab_item_t *pinned;

static void release_after_a_while(enum step step)
{
    static size_t yields;
    if (step == STEP_YIELD && ++yields % 100 == 0)
        slab_item_release(store, pinned);
}

TEST(an_overwrite_with_no_room_for_a_copy_waits_for_its_keys_readers)
{
    for (unsigned flags = 0; flags <= SLAB_NO_EVICT; flags += SLAB_NO_EVICT) {
        create_small(flags);
        overwrite();
        pinned = get(store, 0);
        at_each_step = release_after_a_while;
        overwrite();
        at_each_step = NULL;
        check_and_destroy(store);
    }
}

static uint64_t hot_key;
static size_t locks_taken;

/* The pool's lock is first. So the item has no pin when its slab is chosen, and always has one
 * when it is to be copied. */
static void pin_under_each_shards_lock(enum step step)
{
    slab_item_release(store, pinned);
    pinned = step == STEP_BEFORE_LOCK && locks_taken++ ? get(store, hot_key) : NULL;
}

TEST(a_slab_with_a_busy_reader_is_passed_over_for_another)
{
    for (hot_key = 0; hot_key < 16; hot_key++) {
        create_small(SLAB_NO_EVICT);
        put_range(store, 0, 16, QUARTER);
        for (uint64_t key = (hot_key + 1) % 4; key < 16; key += 4)
            assert_int_equal(drop(store, key), 0);
        locks_taken = 0;
        at_each_step = pin_under_each_shards_lock;
        move_slab_to_wholes();
        at_each_step = NULL;
        check_and_destroy(store);
    }
}

/* ---- A counter whose next value needs a larger chunk than a new counter does ---- */

static void set_up_counter(void)
{
    store = create(1, 0);
    assert_int_equal(slab_store_set(store, "a counter", 9, "9999999", 7, 0), 0);
}

static void delete_counter(void)
{
    slab_store_delete(store, "a counter", 9);
}

static void count_and_check_the_chunk(void)
{
    uint64_t count;
    assert_int_equal(slab_store_increment_or_create(store, "a counter", 9, 1, 0, &count), 0);
    assert_true(count == 1 || count == 10000000);
    slab_item_t *item = slab_store_get(store, "a counter", 9);
    if (item)
        assert_int_equal(slab_usable_size(item_of(item)),
                         store_class_of(store, item_of(item))->chunk_size);
    slab_item_release(store, item);
    delete_counter();
}

TEST(a_counter_that_is_deleted_during_an_increment_starts_again_in_the_right_class)
{
    race(set_up_counter, count_and_check_the_chunk, delete_counter);
}
