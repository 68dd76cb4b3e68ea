#ifndef OBJECTS_ZONE_MISUSE_H
#define OBJECTS_ZONE_MISUSE_H

#include "objects/zone/zone.h"

/* Aborts, saying that `call` on `expected`, or on malloc's heap if that is NULL, was given a block
 * that belongs elsewhere. A guarded block has no slab. */
_Noreturn void misuse_wrong_owner(const char *call, const struct slab *slab, const void *block,
                                  const struct zone *expected) COLD;

#endif
