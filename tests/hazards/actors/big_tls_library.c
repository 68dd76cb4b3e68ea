/* The loader allocates this for each thread that uses it, and frees it with the thread's stack. */
#include <string.h>

static _Thread_local char room[4 << 20];

void *fill_room(void *unused)
{
    (void)unused;
    return memset(room, 1, sizeof room);
}
