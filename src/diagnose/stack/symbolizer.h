/* Asks another process about addresses in a file: addr2line, or failing that the demangler of the
 * C++ runtime, if the program has one. Either answers as `addr2line -afi` does:
 *
 *     0x1193          the address
 *     note_new        then two lines for each function that is active there, innermost first
 *     notes.c:12
 *
 * An address may be answered more than once, and the last answer is the best. */
#ifndef DIAGNOSE_STACK_SYMBOLIZER_H
#define DIAGNOSE_STACK_SYMBOLIZER_H

#include "diagnose/stack/binary.h"

/* The most addresses in one question. They fit the 128 KiB that exec always allows. */
enum { SYMBOLIZER_BATCH = 2000 };

/* In the order in which they are tried. */
enum symbolizer { SYMBOLIZER_GNU, SYMBOLIZER_LLVM, SYMBOLIZER_DEMANGLER, SYMBOLIZER_NONE };

struct question {
    const char *path;
    const struct binary *binary;
    const uintptr_t *addresses;
    size_t count;
};

/* Adds the answers to `text`, an array of bytes. Moves `symbolizer` past those that do not work. */
void symbolizer_ask(enum symbolizer *symbolizer, struct question *question, struct array *text);

#endif
