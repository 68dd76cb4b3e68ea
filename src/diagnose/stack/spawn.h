/* Runs another process to its end and reads its output, unnoticed by the program: there is no
 * SIGCHLD, nothing for wait() to find, no fork handler and no new descriptor. Nothing here
 * allocates, locks or changes errno. The calling thread takes no signal meanwhile. */
#ifndef DIAGNOSE_STACK_SPAWN_H
#define DIAGNOSE_STACK_SPAWN_H

#include "os/array.h"

/* Both calls add what the process writes on standard output to `output`, an array of bytes. They
 * return false if it could not start, or was killed after `patience_s` seconds of silence. */

/* Runs `arguments[0]` from an absolute directory in PATH. Of the environment it gets only PATH and
 * LD_LIBRARY_PATH. A setuid or setgid program runs nothing. */
bool spawn_program(const char *const *arguments, int patience_s, struct array *output);

/* Calls `body` in a copy of this process, where it may crash or hang and do no harm. */
bool spawn_copy(void (*body)(void *context), void *context, int patience_s, struct array *output);

#endif
