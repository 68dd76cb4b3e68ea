/* The file of a program or a library, and its symbol table. That has the static functions too,
 * unless the file has been stripped. Addresses are the file's own. */
#ifndef DIAGNOSE_STACK_BINARY_H
#define DIAGNOSE_STACK_BINARY_H

#include "os/array.h"
#include "os/file.h"

struct binary {
    struct file_view file;  /* empty unless it is an ELF file */
    struct array functions; /* in ascending order */
};

struct binary binary_open(const char *path);
void binary_close(struct binary *binary);

/* The name of the function around an address, as the linker spells it; or NULL. */
const char *binary_function_at(const struct binary *binary, uintptr_t address);

/* The address of what lies at an offset in the file; the offset itself, if that is not known. */
uintptr_t binary_address_at(const struct binary *binary, uint64_t offset);

#endif
