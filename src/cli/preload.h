/* Finds the library, and has the loader put it into the programs that we start. */
#ifndef CLI_PRELOAD_H
#define CLI_PRELOAD_H

#include "base/base.h"

/* Changes the environment. Returns false, after a message, if it cannot be done. */
bool preload_library(void);

#endif
