/* What the checks of the default build say before they abort. `call` names the program's call,
 * such as "free" or "realloc". */
#ifndef CORE_SLAB_MISUSE_H
#define CORE_SLAB_MISUSE_H

#include "base/base.h"

/* `block` is free. */
_Noreturn void misuse_freed(const char *call, const void *block, size_t size) COLD;

/* No block starts at `address`. Call with no lock held. */
_Noreturn void misuse_not_a_block(const char *call, const void *address) COLD;

/* A free block has lost its mark. */
_Noreturn void misuse_damaged(const void *block) COLD;

#endif
