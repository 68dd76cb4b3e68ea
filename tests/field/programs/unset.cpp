// The twin of unset.rs: a result without a value is copied whole, with whatever a register held.
#include <cstdint>
#include <cstdio>
#include <vector>

namespace
{

struct result {
    bool found;
    uint64_t value;
};

[[gnu::noinline]] result lookup(uint64_t key)
{
    result answer;
    answer.found = key > 1000;
    if (answer.found) {
        const volatile uint64_t opaque = key;
        answer.value = opaque;
    }
    return answer;
}

[[gnu::noinline]] std::vector<result> row(uint64_t key)
{
    std::vector<result> cells;
    cells.reserve(4);
    cells.push_back(lookup(key));
    return cells;
}

} // namespace

int main(int argc, char ** /*argv*/)
{
    int found = 0;
    for (int i = argc; i < argc + 100; i++)
        for (const result &cell : row(static_cast<uint64_t>(i)))
            found += cell.found ? 1 : 0;
    std::printf("%d\n", found);
}
