#include "diagnose/debug/fault.h"

#include "core/pages/pages.h"
#include "core/slab/misuse.h"
#include "diagnose/blocks/modes.h"
#include "diagnose/guard/guard.h"
#include "diagnose/output/destination.h"
#include "diagnose/stack/symbols.h"
#include "objects/zone/zone.h"
#include "os/file.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* ---- The parts of a report ---- */

static struct writer *begin(struct destination *destination)
{
    /* Like any other dying words, these follow a standard error that has been redirected. */
    bool is_open = file_identify(STDERR_FILENO).inode != 0;
    destination_open(destination, is_open ? STDERR_FILENO : destination_standard_error());
    writer_format(&destination->out, "slabmalloc: ");
    return &destination->out;
}

static void write_block(struct writer *out, const struct tracked *tracked)
{
    writer_format(out, "the %zu-byte block at %p", (size_t)tracked->header.size,
                  (void *)tracked_address(tracked));
    if (tracked->slab && (slab_tag(tracked->slab) & TAG_ZONE)) {
        writer_format(out, " in %s ", zone_of(tracked->slab)->kind->noun);
        writer_put_quoted(out, zone_of(tracked->slab)->name);
    }
}

struct trace {
    const char *verb; /* what these frames did to the block */
    const uintptr_t *addresses;
    size_t depth;
};

static struct trace trace_of(const char *verb, stack_id id)
{
    return id ? (struct trace){verb, stacks_get(id)->addresses, stacks_get(id)->depth}
              : (struct trace){0};
}

/* Ends the first line. Then come the block's history, unless there is no `header` to trust, and the
 * stack from `frame`, unless that is NULL. */
static void write_traces(struct writer *out, const struct block_header *header, const char *verb,
                         const struct frame *frame, bool frame_is_culprit)
{
    writer_format(out, "\n");
    writer_flush(out); /* in case the damage reaches further, and what follows crashes */
    uintptr_t addresses[OPTION_MOST_FRAMES];
    struct trace now = {verb, addresses,
                        frame ? unwind(frame, addresses, unwind_depth(LONG_TRACE)) : 0};
    struct trace traces[4] = {
        [1] = trace_of("allocated", header ? header->allocated_by : 0),
        [2] = trace_of("freed", header ? header->freed_by : 0),
    };
    traces[frame_is_culprit ? 0 : 3] = now;

    struct symbols symbols = {0};
    for (size_t i = 0; i < COUNT(traces); i++)
        symbols_expect_trace(&symbols, traces[i].addresses, traces[i].depth);
    for (size_t i = 0; i < COUNT(traces); i++) {
        if (!traces[i].depth)
            continue;
        writer_format(out, "  %s by:\n", traces[i].verb);
        symbols_write_trace(&symbols, out, traces[i].addresses, traces[i].depth);
    }
    symbols_dispose(&symbols);
}

static _Noreturn void end(struct writer *out, const struct block_header *header,
                          const struct occasion *occasion)
{
    char verb[64];
    (void)snprintf(verb, sizeof verb, "detected in %s, called", occasion->call);
    write_traces(out, header, verb, occasion->caller, false);
    if (!occasion->caller)
        writer_format(out, "  detected %s\n", occasion->call);
    writer_abort(out);
}

/* ---- Damage ---- */

void fault_damage(const struct tracked *tracked, ptrdiff_t offset, const struct occasion *occasion)
{
    struct destination destination;
    struct writer *out = begin(&destination);
    const char *kind = offset < 0 ? "underflow" : "overflow";
    writer_format(out, "%s at offset %td of ",
                  tracked->header.flags & HEADER_FREED ? "write after free" : kind, offset);
    write_block(out, tracked);
    end(out, &tracked->header, occasion);
}

void fault_lost_header(const struct tracked *tracked, const struct occasion *occasion)
{
    struct destination destination;
    struct writer *out = begin(&destination);
    writer_format(out,
                  "damaged header at %p, before a freed block: written after free, or overrun by "
                  "its neighbour",
                  (void *)tracked->block);
    end(out, NULL, occasion);
}

void fault_wrong_size(const struct tracked *tracked, size_t stated_size,
                      const struct occasion *occasion)
{
    struct destination destination;
    struct writer *out = begin(&destination);
    writer_format(out, "wrong size %zu given to %s for ", stated_size, occasion->call);
    write_block(out, tracked);
    end(out, &tracked->header, occasion);
}

static const char *family_name(const struct block_header *header)
{
    enum call_family family = header_family(header);
    return family == FAMILY_NEW ? "new" : family == FAMILY_NEW_ARRAY ? "new[]" : "malloc";
}

void fault_mismatch(const struct tracked *tracked, const struct occasion *occasion)
{
    struct destination destination;
    struct writer *out = begin(&destination);
    writer_format(out, "mismatched %s of ", occasion->call);
    write_block(out, tracked);
    writer_format(out, ", which came from %s; match_delete=off allows this",
                  family_name(&tracked->header));
    end(out, &tracked->header, occasion);
}

/* ---- Crashes ---- */

static void end_crash(struct destination *destination, const struct crash *crash, const char *verb,
                      const struct block_header *header)
{
    /* A trace holds return addresses, each just past the instruction that it stands for. */
    struct frame frame = {crash->instruction + 1, crash->stack_pointer, crash->frame_pointer};
    write_traces(&destination->out, header, verb, &frame, true);
    writer_format(&destination->out, "  in ");
    writer_put_process(&destination->out);
    writer_format(&destination->out, "\n");
    destination_close(destination);
}

void fault_report_access(const struct crash *crash, const struct tracked *guarded)
{
    struct destination destination;
    struct writer *out = begin(&destination);
    ptrdiff_t offset = crash->address - tracked_address(guarded);
    const char *kind = offset < 0 ? "before the start (underflow)" : "past the end (overflow)";
    writer_format(out, "%s %s at offset %td of ", crash->access,
                  guarded->header.flags & HEADER_FREED ? "after free" : kind, offset);
    write_block(out, guarded);
    end_crash(&destination, crash, "accessed", &guarded->header);
}

void fault_report_pattern(const struct crash *crash, const char *source,
                          const struct tracked *suspect)
{
    struct destination destination;
    struct writer *out = begin(&destination);
    writer_format(out, "crash on a pointer that was read %s", source);
    if (suspect) {
        writer_format(out, ", probably ");
        write_block(out, suspect);
    }
    end_crash(&destination, crash, "used", suspect ? &suspect->header : NULL);
}

/* ---- Bad addresses ---- */

struct scene {
    const void *address;
    struct tracked tracked;
    bool has_block, has_header;
    bool was_released; /* the engine has the block back, and the header is only a trace */
};

static void examine(struct run *run, void *context)
{
    struct scene *scene = context;
    struct tracked *tracked = &scene->tracked;
    scene->has_block = header_locate_in(run, scene->address, tracked);
    scene->has_header = scene->has_block && headers_exist && header_read(tracked);
    scene->was_released = scene->has_block && tracked->header.offset &&
                          tracked_address(tracked) == scene->address &&
                          mark_is_suspected(tracked->block, mark_secret);
}

static void describe_headerless(struct writer *out, const struct scene *scene, const char *call)
{
    size_t offset = (uintptr_t)scene->address - (uintptr_t)scene->tracked.block;
    if (!scene->has_block)
        writer_format(out, "invalid %s of %p: not from this allocator, or freed long ago", call,
                      scene->address);
    else if (scene->was_released)
        writer_format(out, "%s of freed block %p, which has already left the quarantine", call,
                      scene->address);
    else if (offset == POISONED_OFFSET)
        writer_format(out,
                      "damaged header before the block at %p: an underflow, an overflow of its "
                      "neighbour, or an invalid pointer",
                      scene->address);
    else
        writer_format(out, "invalid %s of %p: no block starts there", call, scene->address);
}

void fault_bad_address(const void *address, const struct occasion *occasion)
{
    struct scene scene = {.address = address};
    const struct tracked *tracked = &scene.tracked;
    if (guard_locate(address, &scene.tracked))
        scene.has_block = scene.has_header = true;
    else
        pages_visit_run_at(address, examine, &scene);
    if (!scene.has_header && !modes_have(MODE_DEBUG)) {
        if (scene.was_released)
            misuse_freed(occasion->call, address, slab_block_size(tracked->slab));
        misuse_not_a_block(occasion->call, address);
    }

    struct destination destination;
    struct writer *out = begin(&destination);
    if (scene.has_header && address != tracked_address(tracked)) {
        writer_format(out, "invalid %s of interior pointer %p, at offset %td of ", occasion->call,
                      address, (const char *)address - tracked_address(tracked));
        write_block(out, tracked);
        /* An array of objects that have destructors starts with their count. */
        if (header_family(&tracked->header) == FAMILY_NEW_ARRAY)
            writer_format(out, ", which came from new[] and needs delete[]");
    } else if (scene.has_header) {
        bool is_free = strstr(occasion->call, "free") || strstr(occasion->call, "delete");
        writer_format(out, is_free ? "double %s of " : "%s after free of ",
                      is_free ? "free" : occasion->call);
        write_block(out, tracked);
    } else {
        describe_headerless(out, &scene, occasion->call);
    }
    end(out, scene.has_header ? &tracked->header : NULL, occasion);
}
