// <slabmalloc.hpp>.
#include <slabmalloc.hpp>

#include <cstdint>
#include <cstdio>
#include <list>
#include <map>
#include <string>
#include <thread>
#include <unordered_map>
#include <vector>

namespace
{

void check(bool holds, const char *text, int line)
{
    if (holds)
        return;
    (void)std::fprintf(stderr, "line %d: %s\n", line, text);
    std::abort();
}

template <class Error, class Action> bool throws(Action action)
{
    try {
        action();
    } catch (const Error &) {
        return true;
    }
    return false;
}

#define CHECK(...) check(__VA_ARGS__, #__VA_ARGS__, __LINE__)

template <class T> using vector = std::vector<T, slabmalloc::allocator<T>>;

struct alignas(256) Wide {
    char byte;
};

bool is_wide(const void *address)
{
    return reinterpret_cast<std::uintptr_t>(address) % alignof(Wide) == 0;
}

void containers_draw_on_their_heap_and_give_all_back()
{
    using Pair = slabmalloc::allocator<std::pair<const int, int>>;
    slabmalloc::heap heap("containers");
    {
        std::list<int, slabmalloc::allocator<int>> list(100, 7, heap);
        CHECK(heap.stats().used_blocks == 100);
        std::map<int, int, std::less<>, Pair> map(heap);
        std::unordered_map<int, int, std::hash<int>, std::equal_to<>, Pair> table{Pair(heap)};
        for (int i = 0; i < 1000; i++)
            map[i] = table[i] = i;
        CHECK(heap.stats().used_blocks > 2100);
        CHECK(is_wide(vector<Wide>(3, heap).data()) && is_wide(vector<Wide>(3).data()));
        CHECK(*std::allocate_shared<int>(slabmalloc::allocator<int>(heap), 5) == 5);
        CHECK(slab_owns(vector<int>(1).data()));
    }
    CHECK(heap.reset() == 0);
}

void what_is_moved_into_a_lasting_container_outlives_the_passing_heap()
{
    vector<int> lasting;
    slabmalloc::heap passing;
    lasting = vector<int>(1000, 7, passing);
    CHECK(passing.reset() == 0 && lasting.back() == 7);

    vector<int> other(10, 1, passing);
    other.swap(lasting);
    CHECK(lasting.get_allocator() == slabmalloc::allocator<char>(passing));
    CHECK(other.get_allocator() != lasting.get_allocator());
    vector<int>().swap(lasting);
}

void failures_are_exceptions()
{
    slabmalloc::heap heap("small", 64 << 10);
    vector<int> numbers(heap);
    CHECK(throws<std::bad_alloc>([&] {
        for (;;)
            numbers.push_back(1);
    }));
    CHECK(numbers.size() >= 4096);
    CHECK(throws<std::bad_array_new_length>(
        [] { (void)slabmalloc::allocator<int>().allocate(SIZE_MAX / 2); }));
    CHECK(throws<std::invalid_argument>([] { slabmalloc::heap tiny("tiny", 1); }));
}

void a_moved_heap_keeps_its_blocks()
{
    slabmalloc::heap first;
    void *block = first.allocate(100);
    slabmalloc::heap second(std::move(first));
    CHECK(slab_usable_size(block) >= 100 && second.reset() == 1);
}

// NOLINTBEGIN(bugprone-use-after-move,clang-analyzer-cplusplus.Move)
void what_has_been_moved_from_refuses_to_allocate()
{
    slabmalloc::heap heap("limited", 4096);
    slabmalloc::cache<int> cache;
    const slabmalloc::heap new_heap(std::move(heap));
    const slabmalloc::cache<int> new_cache(std::move(cache));
    CHECK(throws<std::logic_error>([&] { (void)heap.allocate(100); }));
    CHECK(throws<std::logic_error>([&] { (void)vector<int>(100, 7, heap); }));
    CHECK(throws<std::logic_error>([&] { (void)cache.make(7); }));
    CHECK(heap.reset() == 0 && heap.stats().held_bytes == 0);
    CHECK(cache.shrink() == 0 && cache.stats().used_objects == 0);

    heap = slabmalloc::heap();
    CHECK(heap.allocate(100) != nullptr && heap.reset() == 1);
}
// NOLINTEND(bugprone-use-after-move,clang-analyzer-cplusplus.Move)

void a_resource_serves_pmr_containers_and_releases_them_whole()
{
    slabmalloc::heap_resource resource("pmr", 1 << 20);
    slabmalloc::heap_resource other;
    {
        std::pmr::vector<std::pmr::string> strings(&resource);
        strings.resize(10, std::pmr::string(100, 'x'));
        CHECK(resource.stats().used_blocks == 11);
        CHECK(throws<std::bad_alloc>([&] { strings[0].resize(2 << 20); }));
    }
    CHECK(is_wide(resource.allocate(1, alignof(Wide))));
    CHECK(resource.release() == 1);
    CHECK(resource.is_equal(resource) && !resource.is_equal(other));
}

int alive = 0;

struct Counted {
    explicit Counted(std::unique_ptr<int> given) : value(std::move(given))
    {
        if (!value)
            throw std::logic_error("no value");
        alive++;
    }
    ~Counted()
    {
        alive--;
    }
    std::unique_ptr<int> value;
};

void a_typed_cache_constructs_and_destructs()
{
    slabmalloc::cache<Counted> first("counted");
    auto object = first.make(std::make_unique<int>(3));
    CHECK(*object->value == 3 && alive == 1);
    CHECK(throws<std::logic_error>([&] { (void)first.make(nullptr); }));

    slabmalloc::cache<Counted> second(std::move(first));
    CHECK(second.stats().used_objects == 1);
    std::thread([&] { object.reset(); }).join();
    CHECK(alive == 0 && second.stats().used_objects == 0 && second.shrink() > 0);
}

void a_typed_cache_follows_its_type_and_its_options()
{
    slab_cache_options_t options{};
    options.limit_bytes = 1024;
    slabmalloc::cache<const Wide> cache(nullptr, options);
    std::vector<slabmalloc::cache<const Wide>::pointer> objects;
    CHECK(throws<std::bad_alloc>([&] {
        for (;;)
            objects.push_back(cache.make('w'));
    }));
    CHECK(objects.size() == 4 && is_wide(objects[3].get()) && objects[3]->byte == 'w');
    CHECK(*slabmalloc::cache<char>().make('c') == 'c');

    options.destruct = [](void *, void *) {};
    CHECK(throws<std::invalid_argument>([&] { slabmalloc::cache<int> refused(nullptr, options); }));
}

} // namespace

int main() // NOLINT(bugprone-exception-escape): one that escapes fails the test
{
    containers_draw_on_their_heap_and_give_all_back();
    what_is_moved_into_a_lasting_container_outlives_the_passing_heap();
    failures_are_exceptions();
    a_moved_heap_keeps_its_blocks();
    what_has_been_moved_from_refuses_to_allocate();
    a_resource_serves_pmr_containers_and_releases_them_whole();
    a_typed_cache_constructs_and_destructs();
    a_typed_cache_follows_its_type_and_its_options();
}
