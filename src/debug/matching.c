#include "debug/matching.h"

#include "options/options.h"

static _Atomic bool has_stopped;

void debug_stop_matching(void)
{
    POKE(has_stopped, true);
}

void matching_check_slowly(const struct tracked *tracked, enum call_family family,
                           size_t stated_size, const struct occasion *occasion)
{
    const struct label *label = &tracked->label;
    bool is_matching = option_get(OPTION_MATCH_DELETE) && !PEEK(has_stopped) &&
                       label_family(label) != FAMILY_NOT_NOTED;
    if (is_matching && label_family(label) != family)
        fault_mismatch(tracked, occasion);
    bool checks_size = family == FAMILY_MALLOC
                           ? label_family(label) || (label->flags & LABEL_PAINTED)
                           : is_matching;
    if (checks_size && stated_size != SIZE_NOT_STATED && stated_size != label->size)
        fault_wrong_size(tracked, stated_size, occasion);
}
