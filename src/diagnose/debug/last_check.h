#ifndef DIAGNOSE_DEBUG_LAST_CHECK_H
#define DIAGNOSE_DEBUG_LAST_CHECK_H

/* At exit: checks the quarantine and every poisoned block, and aborts if one is damaged. */
void last_check_run(void);

#endif
