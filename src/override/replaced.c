#include "override/replaced.h"

#include "os/loader/library.h"

struct replacements replacements;
_Atomic enum replaced replaced_state;

static void *replacement_of(const char *name, enum replaced *state)
{
    void *address = library_find_before(name).address;
    if (address)
        *state = REPLACED_SOME;
    return address;
}

#define LOOK_UP(name, state) \
    POKE(replacements.name, (__typeof__(*replacements.name) *)replacement_of(#name, state))

/* Threads may do this at once: they store the same values. */
void replaced_look_up(void)
{
    enum replaced state = REPLACED_NOTHING;
    LOOK_UP(malloc, &state);
    LOOK_UP(free, &state);
    LOOK_UP(realloc, &state);
    LOOK_UP(aligned_alloc, &state);
    LOOK_UP(posix_memalign, &state);
    atomic_store_explicit(&replaced_state, state, memory_order_release);
}
