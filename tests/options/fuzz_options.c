/* The libFuzzer target for the parser; ./fuzz runs it. */
#include "properties.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = strndup((const char *)data, size);
    const char *broken = text ? broken_property(text) : NULL;
    if (broken) {
        fprintf(stderr, "It is not true that %s.\n", broken);
        abort();
    }
    free(text);
    return 0;
}
