/* Finding a rule takes about a microsecond, so rules are kept by return address, and a frame then
 * costs a few loads. A rule may outlive its library, and tables may be wrong; either spoils a
 * trace, but no word is read unless the kernel has said that it can be. */
#include "trace/unwind.h"

#include "os/maps.h"
#include "os/module.h"
#include "os/process.h"
#include "trace/cfi.h"

/* Room for the call sites of a compiler. Only the pages in use become resident. */
enum { RULE_SET_COUNT = 1 << 13, RULE_WAYS = 2 };

/* The smallest page. */
#define PROBE_STEP (4 * KIB)

/* A stack pointer this far from the known part of the stack is taken to be on another stack, such
 * as a coroutine's; and a frame larger than the second is taken to be a mistake. */
#define SAME_STACK_DISTANCE (256 * KIB)
#define FRAME_SIZE_LIMIT (8 * MIB)

union rule_word {
    struct frame_rule rule;
    uint64_t bits;
};

/* `check` is the address ^ the bits, so an entry that two writers have torn matches nothing. */
static struct rule_entry {
    _Atomic uint64_t check, bits;
} rules[RULE_SET_COUNT][RULE_WAYS];

static THREAD_LOCAL struct {
    uintptr_t start, end;
} readable;

/* ---- Rules ---- */

static NOINLINE uint64_t learn_rule(struct rule_entry *set, uintptr_t address)
{
    uint64_t second = PEEK(set[1].bits);
    if ((PEEK(set[1].check) ^ second) == address)
        return second;

    /* The call, which is before the return address, may be its function's last instruction. */
    union rule_word word = {.bits = 0};
    struct module module;
    if (!module_find(address - 1, &module))
        return 0; /* and is not kept: early in a static program, no module is known yet */
    if (module.unwind_index)
        word.rule = cfi_find_rule(module.unwind_index, address - 1);
    POKE(set[1].check, PEEK(set[0].check));
    POKE(set[1].bits, PEEK(set[0].bits));
    POKE(set[0].check, address ^ word.bits);
    POKE(set[0].bits, word.bits);
    return word.bits;
}

ALWAYS_INLINE struct frame_rule rule_at(uintptr_t address)
{
    struct rule_entry *set = rules[(address >> 2) % RULE_SET_COUNT];
    union rule_word word = {.bits = PEEK(set->bits)};
    if (UNLIKELY((PEEK(set->check) ^ word.bits) != address))
        word.bits = learn_rule(set, address);
    return word.rule;
}

/* ---- The part of the stack that is known to be readable ---- */

static NOINLINE bool extend_up_to(uintptr_t end, size_t most)
{
    if (excess_over(end, readable.end) > most)
        return false;
    while (readable.end < end && maps_is_readable(readable.end))
        readable.end += PROBE_STEP;
    return readable.end >= end;
}

static NOINLINE void move_to_stack(uintptr_t stack_pointer)
{
    uintptr_t page = round_down(stack_pointer, PROBE_STEP);
    if (excess_over(readable.start, page) <= SAME_STACK_DISTANCE)
        while (readable.start > page && maps_is_readable(readable.start - PROBE_STEP))
            readable.start -= PROBE_STEP;
    if (readable.start > page || !extend_up_to(stack_pointer, SAME_STACK_DISTANCE))
        readable.start = readable.end = page;
}

/* ---- The trace ---- */

static uintptr_t without_signature(uintptr_t address)
{
#if defined(__aarch64__)
    register uintptr_t link __asm__("x30") = address;
    __asm__("hint 7" : "+r"(link)); /* xpaclri; does nothing without pointer authentication */
    return link;
#else
    return address;
#endif
}

size_t unwind(const struct frame *start, uintptr_t *addresses, size_t limit)
{
    uintptr_t address = start->return_address;
    uintptr_t stack_pointer = start->stack_pointer;
    uintptr_t frame_pointer = start->frame_pointer;
    if (UNLIKELY(stack_pointer < readable.start || stack_pointer > readable.end))
        move_to_stack(stack_pointer);

    size_t depth = 0;
    do {
        address = without_signature(address);
        addresses[depth++] = address;
        if (depth == limit)
            break;
        struct frame_rule rule = rule_at(address);
        uintptr_t cfa = (rule.is_from_frame_pointer ? frame_pointer : stack_pointer);
        cfa += rule.cfa_offset;
        size_t deepest = max_size(rule.return_slot, rule.frame_pointer_slot) * sizeof(uintptr_t);
        if (UNLIKELY(!rule.return_slot || cfa < stack_pointer + deepest || cfa % sizeof cfa))
            break;
        if (UNLIKELY(cfa > readable.end) && !extend_up_to(cfa, FRAME_SIZE_LIMIT))
            break;
        const uintptr_t *words = (const uintptr_t *)cfa;
        address = *(words - rule.return_slot);
        if (rule.frame_pointer_slot)
            frame_pointer = *(words - rule.frame_pointer_slot);
        stack_pointer = cfa;
    } while (address);
    return depth;
}
