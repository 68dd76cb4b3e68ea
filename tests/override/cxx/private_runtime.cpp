// Is linked with a C++ runtime that it does not export, and stripped.
int *make_number()
{
    return new int;
}

void drop_number(const int *number)
{
    delete number;
    __asm__ volatile(""); // as if it had more to do
}
