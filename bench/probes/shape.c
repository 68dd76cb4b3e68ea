/* shape SCRIPT [GOAL_MIB SECONDS]
 *
 * Acts out a script from harness/shape.py, and prints two figures: the most MiB that it held
 * between steps while it had children, and the MiB that it holds at the end. Both are the anonymous
 * memory of it and its children, with a shared page counted once. Each line of the script is a
 * step:
 *
 *   on THREAD                    later steps run there; 0 is the main thread. A thread starts when
 *                                it is first named, and sleeps whenever another has the turn
 *   exit THREAD
 *   fork                         the main thread forks a child, which lives to the end. Steps run
 *                                there until the next `on`, and it sleeps after that
 *   make COUNT KIND [KIND]       COUNT blocks of each kind, alternately
 *   thin SET PATTERN N           frees a set's blocks, but for one in N; see `survives`
 *   trim                         malloc_trim, in every process
 *   tick                         a few small blocks come and go, in every process
 *   work                         ticks, until at most GOAL_MIB are held or SECONDS have passed
 *
 * A KIND is SET CALL LEAST MOST WRITING AMOUNT FILLED_ONE_IN STREAK BYTE; see `struct kind`. */
#include "common/bench.h"

#include <fcntl.h>
#include <malloc.h>
#include <semaphore.h>
#include <signal.h>
#include <stdbool.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MOST_SETS = 1024, MOST_THREADS = 256, MOST_CHILDREN = 64, LONGEST_LINE = 256 };

/* ---- Reading a step ---- */

static char *rest_of_step;

static bool step_has_more(void)
{
    return rest_of_step[strspn(rest_of_step, " \n")] != '\0';
}

/* Takes the next word, and returns its place among `names`, which end with NULL. */
static size_t step_choice(const char *const *names)
{
    const char *word = strtok_r(NULL, " \n", &rest_of_step);
    for (size_t i = 0; word && names[i]; i++)
        if (strcmp(word, names[i]) == 0)
            return i;
    die("the script has a word that is missing or unknown");
}

static size_t step_number(size_t least, size_t bound)
{
    const char *start = rest_of_step;
    size_t number = strtoul(start, &rest_of_step, 10);
    if (rest_of_step == start || number < least || number >= bound)
        die("the script has a number that is missing or out of range");
    return number;
}

/* ---- Making blocks ---- */

enum call { MALLOC, CALLOC, CALLOC_READ, MEMALIGN, DOUBLE, CREEP, SHRINK };
static const char *const calls[] = {"malloc", "calloc", "calloc-read", "memalign",
                                    "double", "creep",  "shrink",      NULL};

enum writing { HEAD, TAIL, PERCENT, SCATTERED };
static const char *const writings[] = {"head", "tail", "percent", "scattered", NULL};

/* The table lies outside the heap, and costs every allocator the same. */
struct set {
    void **blocks;
    size_t count;
};

struct kind {
    struct set *set;
    enum call call;
    size_t least, most; /* bytes */
    enum writing writing;
    size_t amount;        /* bytes at the head or tail; a percentage; or one page in so many */
    size_t filled_one_in; /* so many blocks have one that is written whole; 0 for none */
    size_t streak;        /* so many of those that are written whole come in a row */
    char byte;            /* what is written */
};

static struct set sets[MOST_SETS];
static uint64_t seed = 1;

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* One byte makes a page resident, but it takes all of them to make it a page of zeros. */
static void write_range(char *start, size_t size, char byte)
{
    if (byte == 0) {
        memset(start, 0, size);
    } else if (size > 0) {
        for (size_t offset = 0; offset < size; offset += TOUCH_STRIDE)
            start[offset] = byte;
        start[size - 1] = byte;
    }
}

static void write_part(char *block, size_t size, const struct kind *kind)
{
    size_t bytes = smaller(kind->amount, size);
    switch (kind->writing) {
    case HEAD:
        write_range(block, bytes, kind->byte);
        break;
    case TAIL:
        write_range(block + size - bytes, bytes, kind->byte);
        break;
    case PERCENT:
        write_range(block, smaller(size * kind->amount / 100, size), kind->byte);
        break;
    case SCATTERED:
        for (size_t offset = 0; offset < size; offset += TOUCH_STRIDE)
            if (random_below(&seed, kind->amount) == 0)
                block[offset] = kind->byte;
        break;
    }
}

static char *read_through(char *block, size_t size)
{
    for (size_t offset = 0; offset < size; offset += TOUCH_STRIDE)
        if (((volatile char *)block)[offset] != 0)
            die("calloc gave a block that is not zero");
    return block;
}

/* Like a vector: each time that it is full, it grows by a part of its size. */
static char *grow_to(size_t size, size_t part, char byte)
{
    char *block = NULL;
    for (size_t full = 0, capacity = 16; full < size; capacity += capacity / part) {
        block = need(realloc(block, smaller(capacity, size)));
        if (capacity < size)
            write_range(block + full, capacity - full, byte);
        full = capacity;
    }
    return block;
}

/* Like a buffer that is read into, and then cut to fit. */
static char *shrink_to(size_t size, char byte)
{
    enum { TIMES_TOO_LARGE = 4 };
    char *block = need(malloc(TIMES_TOO_LARGE * size));
    write_range(block, TIMES_TOO_LARGE * size, byte);
    return need(realloc(block, size));
}

static char *obtain(const struct kind *kind, size_t size)
{
    switch (kind->call) {
    case MALLOC:
        break;
    case CALLOC:
        return need(calloc(1, size));
    case CALLOC_READ:
        return read_through(need(calloc(1, size)), size);
    case MEMALIGN:
        return need(memalign(size < 4 * KIB ? 64 : 4 * KIB, size));
    case DOUBLE:
        return grow_to(size, 1, kind->byte);
    case CREEP:
        return grow_to(size, 4, kind->byte);
    case SHRINK:
        return shrink_to(size, kind->byte);
    }
    return need(malloc(size));
}

static struct kind kind_read(size_t count)
{
    struct kind kind = {.set = &sets[step_number(0, MOST_SETS)]};
    kind.call = (enum call)step_choice(calls);
    kind.least = step_number(1, UINT32_MAX);
    kind.most = step_number(kind.least, UINT32_MAX);
    kind.writing = (enum writing)step_choice(writings);
    kind.amount = step_number(0, UINT32_MAX);
    kind.filled_one_in = step_number(0, UINT32_MAX);
    kind.streak = step_number(1, UINT32_MAX);
    kind.byte = (char)step_number(0, INT8_MAX);

    kind.set->blocks = mmap(NULL, count * sizeof(void *), PROT_READ | PROT_WRITE,
                            MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (kind.set->blocks == MAP_FAILED)
        die("out of memory");
    kind.set->count = count;
    return kind;
}

static void kind_make(const struct kind *kind, size_t index)
{
    size_t size = kind->least + random_below(&seed, kind->most - kind->least + 1);
    char *block = obtain(kind, size);
    if (kind->filled_one_in && index / kind->streak % kind->filled_one_in == 0)
        write_range(block, size, kind->byte);
    else
        write_part(block, size, kind);
    kind->set->blocks[index] = block;
}

static void make(void)
{
    size_t count = step_number(1, UINT32_MAX);
    struct kind kinds[2];
    size_t kind_count = 0;
    while (kind_count < LENGTH(kinds) && step_has_more())
        kinds[kind_count++] = kind_read(count);
    for (size_t i = 0; i < count; i++)
        for (size_t k = 0; k < kind_count; k++)
            kind_make(&kinds[k], i);
}

/* ---- Freeing blocks ---- */

enum pattern { NONE, EVENLY, RANDOMLY, CLUMPS, OLDEST, NEWEST };
static const char *const patterns[] = {"none",   "evenly", "randomly", "clumps",
                                       "oldest", "newest", NULL};

static bool survives(enum pattern pattern, size_t one_in, size_t index, size_t count)
{
    enum { CLUMP_BLOCKS = 16 };
    switch (pattern) {
    case NONE:
        break;
    case EVENLY:
        return index % one_in == 0;
    case RANDOMLY:
        return random_below(&seed, one_in) == 0;
    case CLUMPS:
        return index / CLUMP_BLOCKS % one_in == 0;
    case OLDEST:
        return index < count / one_in;
    case NEWEST:
        return index >= count - count / one_in;
    }
    return false;
}

static void thin(void)
{
    struct set *set = &sets[step_number(0, MOST_SETS)];
    enum pattern pattern = (enum pattern)step_choice(patterns);
    size_t one_in = step_number(1, UINT32_MAX);
    size_t kept = 0;
    for (size_t i = 0; i < set->count; i++) {
        if (survives(pattern, one_in, i, set->count))
            set->blocks[kept++] = set->blocks[i];
        else
            free(set->blocks[i]);
    }
    /* The unused end of the table would only blunt the comparison. */
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    size_t used = (kept * sizeof(void *) + page - 1) / page * page;
    if (used < set->count * sizeof(void *))
        munmap((char *)set->blocks + used, set->count * sizeof(void *) - used);
    set->count = kept;
}

/* ---- Children, which are sent their steps one at a time ---- */

struct child {
    pid_t pid;
    int socket;
};

static struct child children[MOST_CHILDREN];
static size_t child_count;

static void child_perform(const struct child *child, const char *line)
{
    char done;
    if (send(child->socket, line, strlen(line) + 1, MSG_NOSIGNAL) < 0 ||
        read(child->socket, &done, 1) != 1)
        die("a child has died");
}

static void children_perform(const char *line)
{
    for (size_t i = 0; i < child_count; i++)
        child_perform(&children[i], line);
}

/* Returns the new child. The child itself passes its socket to `serve`, and never returns. */
static struct child *child_fork(void (*serve)(int))
{
    int ends[2];
    if (child_count == MOST_CHILDREN || socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends) != 0)
        die("the script has too many children");
    pid_t pid = fork();
    if (pid < 0)
        die("cannot fork");
    if (pid == 0) {
        prctl(PR_SET_PDEATHSIG, (long)SIGKILL);
        child_count = 0;
        close(ends[0]);
        serve(ends[1]);
        _exit(EXIT_SUCCESS);
    }
    close(ends[1]);
    children[child_count] = (struct child){pid, ends[0]};
    return &children[child_count++];
}

/* A child's page faults count as ours only once we have waited for it. */
static void children_end(void)
{
    for (size_t i = 0; i < child_count; i++)
        shutdown(children[i].socket, SHUT_WR);
    for (size_t i = 0; i < child_count; i++)
        waitpid(children[i].pid, NULL, 0);
}

/* ---- Measuring ---- */

/* A process's anonymous memory, with each shared page divided among those that share it. This makes
 * no call to the allocator, which must not be woken by being watched. */
static double share_mib(pid_t pid)
{
    static const char name[] = "Pss_Anon:";
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/smaps_rollup", pid);
    char text[4 * KIB] = {0};
    int file = open(path, O_RDONLY | O_CLOEXEC);
    const char *field =
        file >= 0 && read(file, text, sizeof text - 1) > 0 ? strstr(text, name) : NULL;
    if (!field)
        die("cannot read Pss_Anon from /proc/PID/smaps_rollup");
    close(file);
    return strtod(field + strlen(name), NULL) / KIB;
}

static double held_mib(void)
{
    double mib = share_mib(getpid());
    for (size_t i = 0; i < child_count; i++)
        mib += share_mib(children[i].pid);
    return mib;
}

/* The kernel records the peak of each process, but not that of several together. */
static double family_peak_mib;

static void note_family_peak(void)
{
    double mib = child_count > 0 ? held_mib() : 0;
    if (mib > family_peak_mib)
        family_peak_mib = mib;
}

/* ---- The end ---- */

static double goal_mib, patience_seconds;

static void tick(void)
{
    enum { CALLS_PER_TICK = 100 };
    for (size_t call = 0; call < CALLS_PER_TICK; call++)
        block_drop(block_make(random_size(&seed, 16, 200)));
    children_perform("tick");
}

static void work(void)
{
    enum { TICKS_PER_LOOK = 10, TICK_MICROSECONDS = 10000 };
    uint64_t end = now_ns() + (uint64_t)(patience_seconds * 1e9);
    while (now_ns() < end && held_mib() > goal_mib) {
        for (size_t i = 0; i < TICKS_PER_LOOK; i++) {
            tick();
            usleep(TICK_MICROSECONDS);
        }
    }
}

/* ---- Threads, of which one runs at a time ---- */

struct actor {
    pthread_t thread;
    bool running;
    sem_t cue;
    void (*step)(void); /* NULL to exit */
};

static struct actor actors[MOST_THREADS];
static sem_t step_done;

static void *actor_main(void *argument)
{
    struct actor *actor = argument;
    for (sem_wait(&actor->cue); actor->step; sem_wait(&actor->cue)) {
        actor->step();
        sem_post(&step_done);
    }
    return NULL;
}

static void actor_perform(struct actor *actor, void (*step)(void))
{
    if (actor == &actors[0]) {
        step();
        return;
    }
    if (!actor->running) {
        sem_init(&actor->cue, 0, 0);
        if (pthread_create(&actor->thread, NULL, actor_main, actor) != 0)
            die("cannot start a thread");
        actor->running = true;
    }
    actor->step = step;
    sem_post(&actor->cue);
    sem_wait(&step_done);
}

static void actor_exit(struct actor *actor)
{
    if (!actor->running)
        return;
    actor->step = NULL;
    sem_post(&actor->cue);
    pthread_join(actor->thread, NULL);
    actor->running = false;
}

/* ---- The script ---- */

/* Whose turn it is: the child's, if there is one, and otherwise the thread's. */
static struct actor *current_actor = &actors[0];
static struct child *current_child;

static void perform_line(const char *line);

static void serve_parent(int parent)
{
    current_actor = &actors[0];
    current_child = NULL;
    for (char line[LONGEST_LINE]; read(parent, line, sizeof line) > 0;) {
        perform_line(line);
        if (write(parent, "", 1) != 1)
            die("the parent has died");
    }
}

static void perform_in_turn(void (*step)(void), const char *line)
{
    if (current_child)
        child_perform(current_child, line);
    else
        actor_perform(current_actor, step);
}

static void perform_line(const char *line)
{
    enum verb { ON, EXIT, FORK, MAKE, THIN, TRIM, TICK, WORK };
    static const char *const verbs[] = {"on",   "exit", "fork", "make", "thin",
                                        "trim", "tick", "work", NULL};
    static char words[LONGEST_LINE]; /* a copy, since reading a step cuts it up */
    snprintf(words, sizeof words, "%s", line);
    rest_of_step = words;
    switch ((enum verb)step_choice(verbs)) {
    case ON:
        current_actor = &actors[step_number(0, MOST_THREADS)];
        current_child = NULL;
        break;
    case EXIT:
        actor_exit(&actors[step_number(1, MOST_THREADS)]);
        break;
    case FORK:
        current_child = child_fork(serve_parent);
        break;
    case MAKE:
        perform_in_turn(make, line);
        note_family_peak();
        break;
    case THIN:
        perform_in_turn(thin, line);
        break;
    case TRIM:
        malloc_trim(0);
        children_perform(line);
        break;
    case TICK:
        actor_perform(current_actor, tick);
        break;
    case WORK:
        actor_perform(current_actor, work);
        break;
    }
}

int main(int argc, char **argv)
{
    FILE *script = argc == 2 || argc == 4 ? fopen(argv[1], "r") : NULL;
    if (!script)
        die("usage: shape SCRIPT [GOAL_MIB SECONDS], with a script that exists");
    if (argc == 4) {
        goal_mib = strtod(argv[2], NULL);
        patience_seconds = strtod(argv[3], NULL);
    }
    sem_init(&step_done, 0, 0);
    for (char line[LONGEST_LINE]; fgets(line, sizeof line, script);)
        perform_line(line);
    note_family_peak();
    printf("%f %f\n", family_peak_mib, held_mib());
    children_end();
    fclose(script);
    return EXIT_SUCCESS;
}
