#include "leaks/leaks.h"

#include "os/process.h"
#include "trace/symbols.h"

/* Takes the place of the first suspect in it, so that reporting needs no more memory. */
struct group {
    size_t blocks, bytes;
    stack_id stack;
    bool is_reached;
};

_Static_assert(sizeof(struct group) <= sizeof(struct suspect), "a group fits a suspect's place");

static bool is_before_by_stack(const void *first, const void *second)
{
    const struct suspect *a = first;
    const struct suspect *b = second;
    return a->is_reached != b->is_reached ? b->is_reached : a->allocated_by < b->allocated_by;
}

static bool is_before_by_size(const void *first, const void *second)
{
    const struct group *a = first;
    const struct group *b = second;
    if (a->is_reached != b->is_reached)
        return b->is_reached;
    return a->bytes != b->bytes ? a->bytes > b->bytes : a->stack < b->stack;
}

/* Turns the suspects into groups: the unreachable ones first, and each kind from the largest. */
static void gather(struct array *array)
{
    struct group *group = NULL;
    size_t count = 0;
    array_sort(array, is_before_by_stack);
    for (size_t i = 0; i < array->count; i++) {
        struct suspect suspect = *(struct suspect *)array_at(array, i);
        if (!group || group->stack != suspect.allocated_by ||
            group->is_reached != suspect.is_reached) {
            group = array_at(array, count++);
            *group = (struct group){0, 0, suspect.allocated_by, suspect.is_reached};
        }
        group->blocks++;
        group->bytes += suspect.size;
    }
    array->count = count;
    array_sort(array, is_before_by_size);
}

static void write_amount(struct writer *out, const struct group *group)
{
    writer_format(out, "%zu byte%s in %zu block%s", group->bytes, group->bytes == 1 ? "" : "s",
                  group->blocks, group->blocks == 1 ? "" : "s");
}

static void write_groups(struct writer *out, const struct array *groups, bool shows_all)
{
    struct symbols symbols = {0};
    for (size_t i = 0; i < groups->count; i++) {
        const struct group *group = array_at(groups, i);
        const struct stack *stack = stacks_get(group->stack);
        if (group->is_reached && !shows_all)
            break;
        writer_format(out, "  ");
        write_amount(out, group);
        writer_format(out, " %s, allocated by:\n",
                      group->is_reached ? "still referenced" : "leaked");
        symbols_write_trace(&symbols, out, stack->addresses, stack->depth);
    }
    symbols_dispose(&symbols);
}

size_t leaks_write(struct writer *out, struct array *suspects, bool shows_all)
{
    struct group leaked = {0};
    struct group referenced = {0};
    gather(suspects);
    for (size_t i = 0; i < suspects->count; i++) {
        const struct group *group = array_at(suspects, i);
        struct group *sum = group->is_reached ? &referenced : &leaked;
        sum->blocks += group->blocks;
        sum->bytes += group->bytes;
    }
    writer_format(out, "slabmalloc: ");
    if (leaked.blocks)
        write_amount(out, &leaked);
    writer_format(out, "%s in process %d; ", leaked.blocks ? " leaked" : "no leaks",
                  os_thread_self().process);
    write_amount(out, &referenced);
    writer_format(out, " still referenced\n");
    write_groups(out, suspects, shows_all);
    return leaked.blocks;
}
