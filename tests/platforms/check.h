/* The little of a test framework that these programs need. */
#ifndef TESTS_PLATFORMS_CHECK_H
#define TESTS_PLATFORMS_CHECK_H

#include <stdbool.h>
#include <stddef.h>

_Noreturn void check_fail(const char *file, int line, const char *condition);

#define CHECK(condition) ((condition) ? (void)0 : check_fail(__FILE__, __LINE__, #condition))
#define RUN(test) (check_announce(#test), test())

void check_announce(const char *test);

/* If the program was given a page size, checks that it runs with that one. */
void check_page_size(int count, char **arguments);

/* Runs `body` in a child, whose standard error it leaves in `message`. Returns wait's status. */
int check_in_child(void (*body)(void), char *message, size_t size);

bool check_is_filled(const void *block, int byte, size_t size);

#endif
