#include "cli/ranking.h"

#include "cli/command.h"

#include <string.h>

struct array ranking_list_origins(const struct heap_profile *profile, enum measure measure)
{
    struct array list = {.item_size = sizeof(struct origin *)};
    for (size_t i = 0; i < profile->origins.count; i++) {
        const struct origin *origin = array_at(&profile->origins, i);
        if (origin->holdings.of[measure].bytes)
            command_push(&list, &origin);
    }
    return list;
}

static int compare_sites(const struct origin *a, const struct origin *b)
{
    int order = strcmp(a->calls[0]->place, b->calls[0]->place);
    return order ? order : strcmp(a->calls[0]->function, b->calls[0]->function);
}

static bool is_before_by_site(const void *first, const void *second)
{
    return compare_sites(*(struct origin *const *)first, *(struct origin *const *)second) < 0;
}

static bool is_larger(const void *first, const void *second)
{
    const struct site *a = first;
    const struct site *b = second;
    return a->estimate.bytes != b->estimate.bytes ? a->estimate.bytes > b->estimate.bytes
                                                  : a->largest < b->largest;
}

static struct array gather_sites(const struct heap_profile *profile, enum measure measure)
{
    struct array origins = ranking_list_origins(profile, measure);
    struct array sites = {.item_size = sizeof(struct site)};
    struct site *site = NULL;
    array_sort(&origins, is_before_by_site);
    for (size_t i = 0; i < origins.count; i++) {
        const struct origin *origin = *(struct origin **)array_at(&origins, i);
        if (!site || compare_sites(site->largest, origin) != 0)
            site = command_push(&sites, &(struct site){.largest = origin});
        if (origin->holdings.of[measure].bytes > site->largest->holdings.of[measure].bytes)
            site->largest = origin;
        estimate_add(&site->estimate, origin->holdings.of[measure]);
        site->origin_count++;
    }
    array_dispose(&origins);
    return sites;
}

struct ranking ranking_make(const struct heap_profile *profile, enum measure measure)
{
    struct array sites = gather_sites(profile, measure);
    array_sort(&sites, is_larger);
    struct ranking ranking = {.count = min_size(sites.count, RANKING_SITES)};
    for (size_t i = 0; i < sites.count; i++) {
        const struct site *site = array_at(&sites, i);
        if (i < ranking.count)
            ranking.sites[i] = *site;
        else
            estimate_add(&ranking.others, site->estimate);
    }
    ranking.other_count = sites.count - ranking.count;
    array_dispose(&sites);
    return ranking;
}
