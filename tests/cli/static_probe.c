/* A program that cannot be preloaded. Its exit status shows that it ran. */
int main(void)
{
    return 42;
}
