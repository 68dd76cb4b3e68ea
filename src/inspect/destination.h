/* Where reports go. By the time of a report, the program may have closed standard error, given its
 * number to some other file, or changed directory; so both are noted beforehand. */
#ifndef INSPECT_DESTINATION_H
#define INSPECT_DESTINATION_H

#include "options/options.h"
#include "os/output.h"

struct destination {
    struct writer out;
    bool is_file; /* opened for this report */
};

/* Call when an option that may lead to a report is set. Only the first call does anything. */
void destination_prepare(void);

/* The path that a text option names, with %p as the process id. `suffix` is appended to it.
 * Returns false if that is too long. */
bool destination_path(enum option option, const char *suffix, char path[OPTION_TEXT_LIMIT]);

/* The end of the `output` file, or else standard error. */
void destination_open(struct destination *destination);
void destination_close(struct destination *destination);

void destination_for_each_lock(lock_step *step);

#endif
