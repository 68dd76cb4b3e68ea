/* The frames of this process's own traces. */
#include "diagnose/stack/symbols.h"
#include "os/loader/module.h"

#include <inttypes.h>

enum { PROGRAM_PATH_LIMIT = 1024 };

/* `program` is the program's path. */
static struct named_frame locate_call(uintptr_t return_address, const char *program)
{
    uintptr_t call = return_address - 1; /* the return address may be on the next line */
    struct module module;
    if (!module_find(call, &module))
        return (struct named_frame){.module = "", .address = call};
    return (struct named_frame){.module = module.path[0] ? module.path : program,
                                .address = call - module.bias};
}

void symbols_expect_trace(struct symbols *symbols, const uintptr_t *addresses, size_t depth)
{
    char program[PROGRAM_PATH_LIMIT];
    file_program_path(program, sizeof program);
    for (size_t i = 0; i < depth; i++) {
        struct named_frame frame = locate_call(addresses[i], program);
        symbols_expect(symbols, frame.module, frame.address);
    }
}

void symbols_visit_trace(struct symbols *symbols, const uintptr_t *addresses, size_t depth,
                         frame_visitor *visit, void *context)
{
    symbols_expect_trace(symbols, addresses, depth);
    char program[PROGRAM_PATH_LIMIT];
    file_program_path(program, sizeof program);
    for (size_t i = 0; i < depth; i++) {
        struct named_frame frame = locate_call(addresses[i], program);
        frame.number = i;
        frame.place = symbols_find(symbols, frame.module, frame.address);
        do
            visit(&frame, context);
        while (frame.place++->is_inlined);
    }
}

static void write_frame(const struct named_frame *frame, void *out)
{
    const struct place *place = frame->place;
    char name[SHORT_NAME_LIMIT];
    symbols_shorten(place->function, name);
    writer_format(out, "    #%zu ", frame->number);
    writer_put_escaped(out, name, ESCAPE_TERMINAL);
    if (place->is_inlined) {
        writer_format(out, " (inlined)");
    } else {
        writer_format(out, " (");
        writer_put_escaped(out, frame->module, ESCAPE_TERMINAL);
        writer_format(out, "%s0x%" PRIxPTR ")", frame->module[0] ? "+" : "", frame->address);
    }
    if (place->line) {
        writer_format(out, " at ");
        writer_put_escaped(out, place->file, ESCAPE_TERMINAL);
        writer_format(out, ":%u", place->line);
    }
    writer_format(out, "\n");
}

void symbols_write_trace(struct symbols *symbols, struct writer *out, const uintptr_t *addresses,
                         size_t depth)
{
    writer_flush(out); /* a sandbox may kill a process that starts another */
    symbols_visit_trace(symbols, addresses, depth, write_frame, out);
}
