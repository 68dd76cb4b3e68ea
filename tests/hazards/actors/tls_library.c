/* The loader allocates a library's TLS, and the table that leads to it, when a thread first uses
 * it; and frees them when that thread next looks. */
static _Thread_local int counters[3000];

int count_call(void)
{
    return ++counters[2999];
}
