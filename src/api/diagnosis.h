#ifndef API_DIAGNOSIS_H
#define API_DIAGNOSIS_H

/* Reports leaks, if the options ask for that; and then may end the process with their status. */
void diagnosis_at_exit(void);

#endif
