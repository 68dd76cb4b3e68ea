#include "diagnose/leaks/leaks.h"

#include "diagnose/blocks/modes.h"
#include "diagnose/leaks/dead_stacks.h"
#include "diagnose/leaks/suppressions.h"

#include <string.h>

/* Beyond this, clearing would make a large block resident that the program may barely touch. */
#define CLEARED_SIZE_LIMIT (64 * KIB)

/* Takes the place of the first suspect in it, so that reporting needs no more memory. */
struct group {
    size_t blocks, bytes;
    stack_id stack;
    enum standing standing;
};

_Static_assert(sizeof(struct group) <= sizeof(struct suspect), "a group fits a suspect's place");

void leaks_follow_options(void)
{
    if (modes_have(MODE_RECORD))
        dead_stacks_prepare();
    suppressions_follow_options();
}

void leaks_clear_new(char *start, size_t size)
{
    memset(start, 0, min_size(size, CLEARED_SIZE_LIMIT));
}

static bool is_before_by_stack(const void *first, const void *second)
{
    const struct suspect *a = first;
    const struct suspect *b = second;
    return a->standing != b->standing ? a->standing < b->standing
                                      : a->allocated_by < b->allocated_by;
}

static bool is_before_by_size(const void *first, const void *second)
{
    const struct group *a = first;
    const struct group *b = second;
    if (a->standing != b->standing)
        return a->standing < b->standing;
    return a->bytes != b->bytes ? a->bytes > b->bytes : a->stack < b->stack;
}

/* Turns the suspects into groups: the leaked ones first, and each kind from the largest. */
static void gather(struct array *array)
{
    struct group *group = NULL;
    size_t count = 0;
    array_sort(array, is_before_by_stack);
    for (size_t i = 0; i < array->count; i++) {
        struct suspect suspect = *(struct suspect *)array_at(array, i);
        if (!group || group->stack != suspect.allocated_by || group->standing != suspect.standing) {
            group = array_at(array, count++);
            *group = (struct group){0, 0, suspect.allocated_by, suspect.standing};
        }
        group->blocks++;
        group->bytes += suspect.size;
    }
    array->count = count;
    array_sort(array, is_before_by_size);
}

/* Those that stand before `end`. Their traces are announced, since they are about to be named. */
static size_t select_groups(struct findings *findings, enum standing end)
{
    size_t count = 0;
    for (; count < findings->suspects.count; count++) {
        const struct group *group = array_at(&findings->suspects, count);
        const struct stack *stack = stacks_get(group->stack);
        if (group->standing >= end)
            break;
        symbols_expect_trace(&findings->symbols, stack->addresses, stack->depth);
    }
    return count;
}

bool leaks_sift(struct findings *findings)
{
    gather(&findings->suspects);
    size_t known = findings->suppressed.count;
    size_t count = suppressions_exist() ? select_groups(findings, BLOCK_REFERENCED) : 0;
    for (size_t i = 0; i < count; i++) {
        const struct group *group = array_at(&findings->suspects, i);
        if (suppressions_match_stack(&findings->symbols, stacks_get(group->stack)))
            array_push(&findings->suppressed, &(uintptr_t){group->stack});
    }
    if (findings->suppressed.count == known)
        return false;
    array_sort(&findings->suppressed, array_by_address);
    array_dispose(&findings->suspects);
    return true;
}

static void write_amount(struct writer *out, const struct group *group)
{
    writer_format(out, "%zu byte%s in %zu block%s", group->bytes, group->bytes == 1 ? "" : "s",
                  group->blocks, group->blocks == 1 ? "" : "s");
}

static void write_groups(struct writer *out, struct findings *findings)
{
    bool shows_all = option_get(OPTION_LEAKS) == LEAKS_ALL;
    size_t count = select_groups(findings, shows_all ? BLOCK_SUPPRESSED : BLOCK_REFERENCED);
    for (size_t i = 0; i < count; i++) {
        const struct group *group = array_at(&findings->suspects, i);
        const struct stack *stack = stacks_get(group->stack);
        writer_format(out, "  ");
        write_amount(out, group);
        writer_format(out, " %s, allocated by:\n",
                      group->standing == BLOCK_LEAKED ? "leaked" : "still referenced");
        symbols_write_trace(&findings->symbols, out, stack->addresses, stack->depth);
    }
}

static void write_summary(struct writer *out, const struct group sums[STANDING_COUNT])
{
    bool has_leaks = sums[BLOCK_LEAKED].blocks;
    writer_format(out, "slabmalloc: ");
    if (has_leaks)
        write_amount(out, &sums[BLOCK_LEAKED]);
    writer_format(out, "%s in ", has_leaks ? " leaked" : "no leaks");
    writer_put_process(out);
    writer_format(out, "; ");
    write_amount(out, &sums[BLOCK_REFERENCED]);
    writer_format(out, " still referenced");
    if (sums[BLOCK_SUPPRESSED].blocks) {
        writer_format(out, "; ");
        write_amount(out, &sums[BLOCK_SUPPRESSED]);
        writer_format(out, " suppressed");
    }
    writer_format(out, "\n");
}

void leaks_write(struct writer *out, struct findings *findings)
{
    struct group sums[STANDING_COUNT] = {0};
    for (size_t i = 0; i < findings->suspects.count; i++) {
        const struct group *group = array_at(&findings->suspects, i);
        sums[group->standing].blocks += group->blocks;
        sums[group->standing].bytes += group->bytes;
    }
    write_summary(out, sums);
    write_groups(out, findings);
}

size_t leaks_count(const struct findings *findings)
{
    size_t blocks = 0;
    for (size_t i = 0; i < findings->suspects.count; i++) {
        const struct group *group = array_at(&findings->suspects, i);
        blocks += group->standing == BLOCK_LEAKED ? group->blocks : 0;
    }
    return blocks;
}

void leaks_dispose(struct findings *findings)
{
    array_dispose(&findings->suspects);
    array_dispose(&findings->suppressed);
    symbols_dispose(&findings->symbols);
}
