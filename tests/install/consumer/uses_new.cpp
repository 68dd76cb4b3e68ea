// Names neither malloc nor any call of ours, so a linker might think the library is not needed.
#include <string>

int main(int, char **arguments)
{
    std::string text(1000, 'x');
    return (text + arguments[0]).size() > text.size() ? 0 : 1;
}
