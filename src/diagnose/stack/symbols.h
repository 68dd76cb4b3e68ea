/* Turns addresses into functions, files and lines. Nothing here allocates or locks. */
#ifndef DIAGNOSE_STACK_SYMBOLS_H
#define DIAGNOSE_STACK_SYMBOLS_H

#include "diagnose/stack/symbolizer.h"
#include "os/output.h"

/* What has been found out so far. Start one as `{0}`, and end with symbols_dispose. */
struct symbols {
    struct array modules;
    struct array places;
    struct array texts; /* arrays of bytes, into which the places point */
    enum symbolizer symbolizer;
};

struct place {
    const char *function; /* demangled if possible; "??" if unknown */
    const char *file;     /* empty if unknown */
    unsigned line;
    bool is_inlined; /* into the function of the next place in memory */
};

/* ---- Any file. An address is the file's own: that in memory, less the module's bias ---- */

/* Announces a symbols_find. All that are announced for a module share one run of addr2line. */
void symbols_expect(struct symbols *symbols, const char *path, uintptr_t address);

/* The innermost place; never NULL. It lasts until the next call. */
const struct place *symbols_find(struct symbols *symbols, const char *path, uintptr_t address);

/* The address of what lies at an offset in the file, such as /proc's list of mappings gives. */
uintptr_t symbols_address_at(struct symbols *symbols, const char *path, uint64_t offset);

enum { SHORT_NAME_LIMIT = 1024 };

/* A function's name as reports show it: "std::string" is not spelt out, and the length is bounded.
 */
void symbols_shorten(const char *function, char name[SHORT_NAME_LIMIT]);

void symbols_dispose(struct symbols *symbols);

/* ---- This process's traces, which are return addresses (symbols_trace.c) ---- */

void symbols_expect_trace(struct symbols *symbols, const uintptr_t *addresses, size_t depth);

struct named_frame {
    size_t number;      /* which inlined functions share with their caller */
    const char *module; /* empty if there is none */
    uintptr_t address;  /* of the call, in the module's file */
    const struct place *place;
};

typedef void frame_visitor(const struct named_frame *frame, void *context);

/* Visits the inlined functions too. */
void symbols_visit_trace(struct symbols *symbols, const uintptr_t *addresses, size_t depth,
                         frame_visitor *visit, void *context);

/* One line for each frame: "#0 function (module+address) at file:line". */
void symbols_write_trace(struct symbols *symbols, struct writer *out, const uintptr_t *addresses,
                         size_t depth);

#endif
