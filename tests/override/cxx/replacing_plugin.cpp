// A plugin that replaces the operators, and brings a C++ runtime into a C program. It is linked so
// that its own calls go straight to its replacements, as clang's do.
#include "override/cxx/replacements.h"
#include "support/require.h"

#include <sstream>

extern "C" void run()
{
    std::ostringstream stream; // grows inside the runtime, and is freed by inline code here
    for (int i = 0; i < 100; i++)
        stream << "a line of text " << i << '\n';
    require(stream.str().size() > 1000);
    long before = own_allocations;
    std::string().reserve(1000);
    require(own_allocations == before + 1);
}
