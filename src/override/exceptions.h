/* What operator new needs of a C++ runtime, without linking one: libstdc++ and libc++abi both
 * follow the Itanium C++ ABI. `user` is an address in the code that called the operator. It says
 * which runtime is meant when plugins have brought their own. */
#ifndef OVERRIDE_EXCEPTIONS_H
#define OVERRIDE_EXCEPTIONS_H

#include "base/base.h"

/* Calls the new_handler, which may throw. Returns false if there is none. */
bool exceptions_call_new_handler(const void *user);

/* Aborts with a message if no runtime can be found, and so nothing could catch it. */
_Noreturn void exceptions_throw_bad_alloc(const void *user, size_t size);

/* try { return body(argument); } catch (...) { return NULL; } */
void *exceptions_catch_all(const void *user, void *(*body)(void *), void *argument);

#endif
