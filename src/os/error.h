/* Error numbers in words. strerror will not do: it may allocate, to translate. */
#ifndef OS_ERROR_H
#define OS_ERROR_H

struct error_text {
    char text[40];
};

/* Such as "no such file or directory". Takes an error number, or minus one. */
struct error_text os_error_text(int error);

#endif
