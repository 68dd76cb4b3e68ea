#include "diagnose/debug/matching.h"

#include "options/options.h"
#include "os/loader/library.h"
#include "os/loader/module.h"

/* For good: some operators call malloc and free, so the families cannot be told apart. */
static _Atomic bool has_stopped;

/* A library may keep operators to itself, as one with a static C++ runtime does. They call malloc
 * and free, and its objects may still be made or deleted elsewhere. Nothing names such operators
 * once it is stripped; but it knows of bad_alloc, and yet imports no operator of that kind. */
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

static bool may_be_private_call(const struct block_header *header, enum call_family family,
                                const struct occasion *occasion)
{
    if (family == FAMILY_MALLOC)
        return has_private_operator(occasion->caller->return_address, "_ZdlPv", "_ZdaPv");
    return header_family(header) == FAMILY_MALLOC && header->allocated_by &&
           has_private_operator(stacks_get(header->allocated_by)->addresses[0], "_Znwm", "_Znam");
}

void matching_check_slowly(const struct tracked *tracked, enum call_family family,
                           size_t stated_size, const struct occasion *occasion)
{
    const struct block_header *header = &tracked->header;
    bool is_matching = option_get(OPTION_MATCH_DELETE) && !PEEK(has_stopped) &&
                       header_family(header) != FAMILY_NOT_NOTED;
    if (is_matching && header_family(header) != family) {
        if (!may_be_private_call(header, family, occasion))
            fault_mismatch(tracked, occasion);
        POKE(has_stopped, true);
        return;
    }
    bool checks_size = family == FAMILY_MALLOC
                           ? header_family(header) || (header->flags & HEADER_POISONED)
                           : is_matching;
    if (checks_size && stated_size != SIZE_NOT_STATED && stated_size != header->size)
        fault_wrong_size(tracked, stated_size, occasion);
}
