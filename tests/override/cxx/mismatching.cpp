// Allocates with the call that its first argument names, and releases with its second.
#include "override/every_form.h"
#include "support/require.h"

#include <string_view>

int main(int count, char **arguments)
{
    require(count == 3);
    std::string_view get = arguments[1];
    std::string_view put = arguments[2];
    static void *volatile block;
    // NOLINTBEGIN(clang-analyzer-unix.MismatchedDeallocator): the mistakes under test
    block = get == "new"           ? operator new(40)
            : get == "new[]"       ? operator new[](40, std::nothrow)
            : get == "aligned-new" ? operator new(40, align)
                                   : malloc(40);
    if (put == "delete")
        operator delete(block);
    else if (put == "delete[]")
        operator delete[](block);
    else if (put == "delete-less")
        operator delete(block, 32);
    else
        free(block);
    // NOLINTEND(clang-analyzer-unix.MismatchedDeallocator)
}
