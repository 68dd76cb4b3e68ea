/* Is linked with `-z initfirst`, and does nothing else. */
__attribute__((constructor)) static void on_load(void)
{
}
