// A program whose heap swells and shrinks, for the report to explain. It holds 40 MiB at its peak,
// and 2 MiB at its end. The comments mark lines for the test.
#include <array>
#include <cstdlib>
#include <vector>

#define SITE __attribute__((noinline))

namespace
{

constexpr size_t mebibyte = size_t{1} << 20U;
void *volatile kept;

} // namespace

SITE void *xmalloc(size_t size)
{
    void *block = std::malloc(size);
    if (block == nullptr)
        std::abort();
    return block;
}

template <typename T> struct Shelf {
    std::vector<T> items;

    SITE void fill(size_t bytes)
    {
        items.resize(bytes / sizeof(T)); // fill
        kept = items.data();
    }
};

SITE void build_index()
{
    kept = xmalloc(8 * mebibyte); // index
}

SITE void scratch()
{
    kept = new char[3 * mebibyte];
    delete[] static_cast<char *>(kept);
}

int main()
{
    {
        Shelf<std::array<int, 4>> shelf;
        shelf.fill(32 * mebibyte);
        build_index();
        std::free(kept);
    }
    for (int i = 0; i < 100; i++)
        scratch();
    kept = std::calloc(2, mebibyte); // end
    return 0;
}
