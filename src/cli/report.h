/* slabmalloc --report FILE [--show MEASURE] [--html OUT] */
#ifndef CLI_REPORT_H
#define CLI_REPORT_H

struct report_request {
    const char *profile;
    const char *measure, *page; /* NULL if not given */
};

/* Returns the command's exit status. */
int report_run(const struct report_request *request);

#endif
