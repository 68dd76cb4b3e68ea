/* The leak report: the live blocks, grouped by the stack that allocated them. */
#ifndef LEAKS_LEAKS_H
#define LEAKS_LEAKS_H

#include "leaks/reach.h"
#include "os/output.h"

/* Reports what reach_survey has found, and reorders it. The groups that are still referenced are
 * only summed, unless `shows_all`. Returns how many blocks are unreachable. */
size_t leaks_write(struct writer *out, struct array *suspects, bool shows_all);

#endif
