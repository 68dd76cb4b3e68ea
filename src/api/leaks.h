#ifndef API_LEAKS_H
#define API_LEAKS_H

/* Reports leaks, if the options ask for that; and then may end the process with their status. */
void leaks_at_exit(void);

#endif
