// Deletes an object that comes "out" of private_runtime.cpp, or sends one "in" to be deleted.
#include <string_view>

int *make_number();
void drop_number(const int *number);

int main(int count, char **arguments)
{
    if (count == 2 && std::string_view(arguments[1]) == "out")
        delete make_number();
    else
        drop_number(new int);
}
