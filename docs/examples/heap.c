/* A heap for each request: whatever the handler allocates is capped, and goes all at once. */
#include <slabmalloc.h>
#include <stdio.h>
#include <string.h>

struct word {
    struct word *next;
    char text[];
};

/* Frees nothing, even when it gives up half way. Returns how many words there are, or -1. */
static int parse(slab_heap_t *heap, const char *text)
{
    struct word *words = NULL;
    int count = 0;
    for (size_t length; (length = strcspn(text, " "));
         text += length + strspn(text + length, " ")) {
        struct word *word = slab_heap_calloc(heap, 1, sizeof *word + length + 1);
        if (!word)
            return -1;
        memcpy(word->text, text, length);
        word->next = words;
        words = word;
        count++;
    }
    return count;
}

int main(void)
{
    static char flood[100000];
    memset(flood, 'x', sizeof flood - 1);
    const char *requests[] = {"GET /index.html HTTP/1.1", flood, "QUIT"};
    const int expected[] = {3, -1, 1};

    slab_heap_t *heap =
        slab_heap_create("request", &(slab_heap_options_t){.limit_bytes = 64 << 10});
    if (!heap)
        return 1;
    int mistakes = 0;
    for (size_t i = 0; i < 3; i++) {
        int words = parse(heap, requests[i]);
        size_t freed = slab_heap_reset(heap);
        printf("request %zu: %s, %zu freed\n", i, words < 0 ? "too large" : "served", freed);
        mistakes += words != expected[i];
    }
    slab_heap_destroy(heap);
    return mistakes;
}
