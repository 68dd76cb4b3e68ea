/* In debug mode a block has to be freed by the counterpart of the call that allocated it: malloc's
 * by free, new's by delete, and new[]'s by delete[]. */
#include "diagnose/debug/fault.h"
#include "os/loader/library.h"
#include "os/loader/module.h"

/* Set for good once an operator has turned out to call malloc or free. From then on the families
 * cannot be told apart. */
static _Atomic bool has_stopped;

/* Whether the code at `address` is in a library that has a private operator new or delete, as one
 * with a static C++ runtime does. Such an operator calls malloc or free, though the object may be
 * made or deleted elsewhere. A stripped library has no symbol for it, so we go by another sign: the
 * library knows of bad_alloc, and yet does not import the operator. */
static bool has_private_operator(uintptr_t address, const char *single, const char *array)
{
    struct module module;
    struct module own;
    if (!module_find(address, &module) || !module_find((uintptr_t)has_private_operator, &own) ||
        module.bias == own.bias || !library_mentions(address, "bad_alloc"))
        return false;
    bool is_defined = module.link_map && library_find_in(module.link_map, single);
    return is_defined || !(library_mentions(address, single) || library_mentions(address, array));
}

static COLD bool may_be_private_call(const struct block_header *header, enum call_family family,
                                     const struct checkpoint *checkpoint)
{
    if (family == FAMILY_MALLOC)
        return has_private_operator(checkpoint->caller.return_address, "_ZdlPv", "_ZdaPv");
    return header_family(header) == FAMILY_MALLOC && header->allocated_by &&
           has_private_operator(stacks_get(header->allocated_by)->addresses[0], "_Znwm", "_Znam");
}

static const char *const mismatch_advice[] = {
    [FAMILY_MALLOC] = ", which came from malloc; match_delete=off allows this",
    [FAMILY_NEW] = ", which came from new; match_delete=off allows this",
    [FAMILY_NEW_ARRAY] = ", which came from new[]; match_delete=off allows this",
};

void matching_check(const struct tracked *tracked, enum call_family family, size_t stated_size,
                    const struct checkpoint *checkpoint)
{
    const struct block_header *header = &tracked->header;
    bool is_matching = option_get(OPTION_MATCH_DELETE) && !PEEK(has_stopped) &&
                       header_family(header) != FAMILY_NOT_NOTED;
    if (is_matching && header_family(header) != family) {
        if (!may_be_private_call(header, family, checkpoint))
            fault_abort(tracked, checkpoint, mismatch_advice[header_family(header)],
                        "mismatched %s of", checkpoint->name);
        POKE(has_stopped, true);
        return;
    }
    bool checks_size = family == FAMILY_MALLOC
                           ? header_family(header) || (header->flags & HEADER_POISONED)
                           : is_matching;
    if (checks_size && stated_size != SIZE_NOT_STATED && stated_size != header->size)
        fault_abort(tracked, checkpoint, "", "wrong size %zu given to %s for", stated_size,
                    checkpoint->name);
}
