/* SQLite in a heap of 1 MiB. A statement that wants more fails, and the database stays whole. */
#include <slabmalloc.h>
#include <sqlite3.h>
#include <stdio.h>

/* SQLite has one allocator for the process, and passes its functions no context. */
static slab_heap_t *heap;

static int start(void *options)
{
    heap = slab_heap_create("sqlite", options);
    return heap ? SQLITE_OK : SQLITE_NOMEM;
}

static void stop(void *options)
{
    (void)options;
    slab_heap_destroy(heap);
}

static void *allocate(int size)
{
    return slab_heap_alloc(heap, (size_t)size);
}

static void *resize(void *block, int size)
{
    return slab_heap_realloc(heap, block, (size_t)size);
}

static int size_of(void *block)
{
    return (int)slab_usable_size(block);
}

static int round_size(int size)
{
    return (size + 7) & ~7;
}

static int print_row(void *rows, int count, char **values, char **names)
{
    ++*(int *)rows;
    for (int i = 0; i < count; i++)
        printf("%s %s%s", values[i], names[i], i + 1 < count ? ", " : "\n");
    return 0;
}

int main(void)
{
    const char *fill = "CREATE TABLE people(id INTEGER PRIMARY KEY, name TEXT, age INTEGER);"
                       "CREATE INDEX by_name ON people(name);"
                       "WITH RECURSIVE n(i) AS (VALUES(1) UNION ALL SELECT i + 1 FROM n LIMIT 1000)"
                       "INSERT INTO people SELECT i, hex(randomblob(20)), i % 90 FROM n";
    const char *greedy = "SELECT length(group_concat(a.name)) FROM people a, people b";
    const char *count = "SELECT count(*) AS people, max(age) AS oldest FROM people "
                        "GROUP BY 1 = 1 HAVING count(*) = 1000";

    slab_heap_options_t options = {.limit_bytes = 1 << 20};
    sqlite3_mem_methods methods = {allocate,   slab_free, resize, size_of,
                                   round_size, start,     stop,   &options};
    sqlite3 *db = NULL;
    int rows = 0;
    bool is_right = sqlite3_config(SQLITE_CONFIG_MALLOC, &methods) == SQLITE_OK &&
                    sqlite3_open(":memory:", &db) == SQLITE_OK &&
                    sqlite3_exec(db, fill, NULL, NULL, NULL) == SQLITE_OK &&
                    sqlite3_exec(db, greedy, NULL, NULL, NULL) == SQLITE_NOMEM;
    printf("error: %s\n", sqlite3_errmsg(db));
    is_right = is_right && sqlite3_exec(db, count, print_row, &rows, NULL) == SQLITE_OK;
    sqlite3_close(db);
    sqlite3_shutdown();
    return is_right && rows == 1 ? 0 : 1;
}
