/* A profile's largest sites. A site is one line of the program's, whoever called it. */
#ifndef CLI_RANKING_H
#define CLI_RANKING_H

#include "cli/heap_profile.h"

enum { RANKING_SITES = 10, RANKING_CALLERS = 3 };

struct site {
    struct estimate estimate;
    const struct origin *largest; /* of those whose first call is there */
    size_t origin_count;
};

struct ranking {
    struct site sites[RANKING_SITES]; /* the largest first */
    size_t count;
    size_t other_count;
    struct estimate others;
};

struct ranking ranking_make(const struct heap_profile *profile, enum measure measure);

/* An array of pointers to the origins that have any bytes by that measure. */
struct array ranking_list_origins(const struct heap_profile *profile, enum measure measure);

#endif
