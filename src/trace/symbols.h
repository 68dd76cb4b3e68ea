/* Writes stack traces with the names of their functions, which it reads from the modules' files. It
 * knows the static functions too, unless a file has been stripped. */
#ifndef TRACE_SYMBOLS_H
#define TRACE_SYMBOLS_H

#include "os/array.h"
#include "os/output.h"

/* The tables that have been read so far. Start one as `{0}`, and end with symbols_dispose. */
struct symbols {
    struct array tables;
};

/* One line for each frame: the function, then the module and the offset that addr2line wants. */
void symbols_write_trace(struct symbols *symbols, struct writer *out, const uintptr_t *addresses,
                         size_t depth);

void symbols_dispose(struct symbols *symbols);

#endif
