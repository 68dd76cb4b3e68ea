/* Tells Valgrind and AddressSanitizer where objects begin and end. Does nothing unless the library
 * is built with SLAB_ANNOTATE and runs under one of them. */
#ifndef DIAGNOSE_HOOKS_CHECKER_H
#define DIAGNOSE_HOOKS_CHECKER_H

#include "base/base.h"

bool checker_is_present(void);

/* `owner` is any address that stands for a cache or a pool. Closing it forgets its objects. */
void checker_open(const void *owner);
void checker_close(const void *owner);

void checker_note_alloc(const void *owner, void *object, size_t size, bool is_initialized);
void checker_note_free(const void *owner, void *object);

void checker_forbid(void *start, size_t size);
void checker_allow(void *start, size_t size);

#endif
