/* One line on standard error for a bad option: what is wrong, and the nearest valid choice. */
#ifndef OPTIONS_COMPLAINT_H
#define OPTIONS_COMPLAINT_H

#include "options/table.h"

/* How names are shown: as in SLABMALLOC_OPTIONS, or as the command's flags. */
enum name_style { STYLE_VARIABLE, STYLE_FLAG };

struct option_label {
    char text[32];
};

struct option_label option_label(const char *name, enum name_style style);

/* `other_names`, which may be NULL, lists valid names besides the table's, and ends with NULL. */
void complain_of_name(struct span name, const char *const *other_names, enum name_style style);

/* `value.start` is NULL if the value is missing. */
void complain_of_value(enum option option, struct span value, enum name_style style);

/* Warns if the limit in force is so small that it must be a slip, as "limit=512" is. */
void complain_of_small_limit(void);

#endif
