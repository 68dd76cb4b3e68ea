// With a static libstdc++, nothing here brings std::bad_alloc into the program.
#include "support/require.h"

#include <cstring>
#include <exception>

int main()
{
    try {
        [[maybe_unused]] static void *volatile block;
        block = operator new(std::size_t(1) << 60);
    } catch (const std::exception &error) {
        require(std::strcmp(error.what(), "std::bad_alloc") == 0);
        return 0;
    }
    return 1;
}
