// The C++ standard library, which reaches the allocator through new and sized delete.
#include "common/workload.h"

#include <deque>
#include <functional>
#include <list>
#include <map>
#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

namespace
{

uint64_t maps()
{
    constexpr size_t rounds = 60;
    constexpr size_t steps = 25000;
    constexpr size_t keys = 9000;
    uint64_t seed = 1;
    uint64_t sum = 0;
    for (size_t round = 0; round < rounds; round++) {
        std::map<size_t, std::vector<size_t>> ordered;
        std::unordered_map<size_t, std::list<size_t>> hashed;
        for (size_t step = 0; step < steps; step++) {
            ordered[random_below(&seed, keys)].push_back(step);
            hashed[random_below(&seed, keys)].push_back(step);
            if (step % 4 == 0)
                sum += hashed.erase(random_below(&seed, keys));
        }
        auto copy = ordered;
        for (const auto &entry : copy)
            sum += entry.second.back();
    }
    return sum;
}

uint64_t strings()
{
    constexpr size_t records = 500000;
    constexpr size_t kept = 20000;
    std::vector<std::vector<std::string>> table(kept);
    uint64_t seed = 1;
    uint64_t sum = 0;
    for (size_t record = 0; record < records; record++) {
        std::vector<std::string> fields;
        std::string line;
        for (size_t i = 2 + random_below(&seed, 8); i > 0; i--) {
            std::string field(random_size(&seed, 10, 120), 'x');
            line += field + "," + std::to_string(record);
            fields.push_back(line.substr(line.size() / 2));
        }
        sum += line.size();
        table[random_below(&seed, kept)] = std::move(fields);
    }
    return sum;
}

uint64_t tasks()
{
    constexpr size_t steps = 4000000;
    constexpr size_t backlog = 5000;
    std::vector<std::shared_ptr<std::vector<size_t>>> states(backlog);
    std::deque<std::function<size_t()>> queue;
    uint64_t seed = 1;
    uint64_t sum = 0;
    for (size_t step = 0; step < steps; step++) {
        auto &state = states[random_below(&seed, backlog)];
        if (!state || step % 2 == 0)
            state = std::make_shared<std::vector<size_t>>(random_size(&seed, 1, 30), step);
        queue.emplace_back([state, step] { return state->back() + step; });
        if (queue.size() > backlog) {
            sum += queue.front()();
            queue.pop_front();
        }
    }
    return sum;
}

} // namespace

int main(int argc, char **argv)
{
    static const workload workloads[] = {
        {"c++-maps", maps, "maps of vectors and hash maps of lists: build, copy, destroy"},
        {"c++-strings", strings, "strings joined, cut and kept in vectors"},
        {"c++-tasks", tasks, "a queue of closures that share their state by shared_ptr"},
    };
    return workload_main(argc, argv, workloads, LENGTH(workloads));
}
