#ifndef CLI_HTML_H
#define CLI_HTML_H

#include <stdio.h>

/* A stream whose text goes to `page` as text, be it in an element or in a quoted attribute. It has
 * no buffer, so the two can be written in turn. Exits if there is no memory. */
FILE *html_open_text(FILE *page) __attribute__((returns_nonnull));

#endif
