/* Tells a memory checker, Valgrind or AddressSanitizer, where the blocks of caches, pools and heaps
 * begin and end. Does nothing unless the library is built with SLAB_ANNOTATE and runs under one. */
#ifndef DIAGNOSE_HOOKS_CHECKER_H
#define DIAGNOSE_HOOKS_CHECKER_H

#include "diagnose/blocks/header.h"

bool checker_is_present(void);

/* Closing a zone makes the checker forget its blocks. */
void checker_open(const struct zone *zone);
void checker_close(const struct zone *zone);

/* While a block is live, only its header and the program's bytes may be touched. While it is free,
 * only its header. These leave a block that has no header alone. */
void checker_note_alloc(const struct tracked *tracked, bool is_initialized);
void checker_note_free(const struct tracked *tracked);

/* Lets anybody read and write this memory again. */
void checker_allow(void *start, size_t size);

#endif
