// A C++ program that knows nothing of the allocator. Its argument is something for it to do.
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <regex>
#include <string>
#include <thread>
#include <unistd.h>
#include <vector>

namespace shop
{

static inline std::vector<std::string> *make_names(const std::string &name)
{
    std::printf("new is on line %d\n", __LINE__ + 1);
    return new std::vector<std::string>(100, name);
}

__attribute__((noinline)) void lose_names(const std::string &name)
{
    auto *names = make_names(name);
    __asm__ volatile("" : : "r"(names) : "memory");
} // NOLINT(clang-analyzer-cplusplus.NewDeleteLeaks)

__attribute__((noinline)) void lose_two_objects()
{
    auto *pattern = new std::regex("([a-z]+)@([a-z]+)[.](com|org)");
    auto *tables = new std::vector<std::map<int, std::string>>(10);
    for (int i = 0; i < 1000; i++)
        (*tables)[static_cast<size_t>(i % 10)][i] = std::string(50, 'x');
    __asm__ volatile("" : : "r"(pattern), "r"(tables) : "memory");
} // NOLINT(clang-analyzer-cplusplus.NewDeleteLeaks)

} // namespace shop

// Leaves the address in every word that exit and its handlers will use.
static __attribute__((noinline)) void lose_and_litter()
{
    void *volatile copies[2048];
    copies[0] = std::malloc(77);
    for (auto &copy : copies)
        copy = copies[0];
} // NOLINT(clang-analyzer-unix.Malloc)

static void (*volatile leave)(int) = std::exit;

// Only registers have these, and exit saves them in its own frames.
static __attribute__((noinline)) void exit_while_holding_blocks()
{
    void *blocks[] = {std::malloc(1), std::malloc(2), std::malloc(3),
                      std::malloc(4), std::malloc(5), std::malloc(6)};
    leave(0);
    __asm__ volatile(""
                     :
                     : "r"(blocks[0]), "r"(blocks[1]), "r"(blocks[2]), "r"(blocks[3]),
                       "r"(blocks[4]), "r"(blocks[5]));
} // NOLINT(clang-analyzer-unix.Malloc)

// NOLINTNEXTLINE(bugprone-exception-escape)
int main(int count, char **arguments)
{
    const std::string action = count > 1 ? arguments[1] : "";
    const auto lose = [] { shop::lose_names(std::string(100, 'x')); };
    if (action == "lose")
        lose();
    else if (action == "thread")
        std::thread(lose).join();
    else if (action == "litter")
        lose_and_litter();
    else if (action == "hold")
        exit_while_holding_blocks();
    else if (action == "two")
        shop::lose_two_objects();
    if (count > 2)
        kill(getpid(), std::stoi(arguments[2]));
    return 0;
}
