/* Frees a large block, and compares the pages that went with those that UCX heard of. */
#include <malloc.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include <ucm/api/ucm.h>

enum { PAGE = 4096, SIZE = 64 << 20, PAGES = SIZE / PAGE };

static char *block;
static bool was_heard_of[PAGES];

static void hear(ucm_event_type_t type, ucm_event_t *event, void *context)
{
    (void)type;
    (void)context;
    for (size_t i = 0; i < PAGES; i++)
        if ((uintptr_t)block + i * PAGE - (uintptr_t)event->vm_unmapped.address <
            event->vm_unmapped.size)
            was_heard_of[i] = true;
}

static bool is_resident(uintptr_t page)
{
    unsigned char state;
    return mincore((void *)page, PAGE, &state) == 0 && (state & 1);
}

int main(void)
{
    if (ucm_set_event_handler(UCM_EVENT_VM_UNMAPPED, 0, hear, NULL) != UCS_OK)
        return 1;
    block = aligned_alloc(PAGE, SIZE);
    if (!block)
        return 1;
    uintptr_t start = (uintptr_t)block;
    memset(block, 1, SIZE);
    memset(was_heard_of, 0, sizeof was_heard_of);
    free(block);
    malloc_trim(0);

    size_t gone = 0;
    size_t missed = 0;
    for (size_t i = 0; i < PAGES; i++) {
        if (!is_resident(start + i * PAGE)) {
            gone++;
            missed += !was_heard_of[i];
        }
    }
    printf("%s of the block went, and UCX missed %zu pages\n", gone > PAGES / 2 ? "most" : "little",
           missed);
    return 0;
}
