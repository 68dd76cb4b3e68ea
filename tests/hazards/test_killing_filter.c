/* systemd's SystemCallFilter=@system-service kills a process that calls mincore. */
#include "os/presence.h"
#include "support/test.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <slabmalloc.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

static void kill_on_mincore(void)
{
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_mincore, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {COUNT(steps), steps};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) != 0)
        test_skip("there are no seccomp filters here");
    presence_init(); /* as if the process had started under the filter */
}

TEST(a_service_may_use_large_blocks)
{
    slab_free(slab_malloc(MIB));
    kill_on_mincore();
    for (size_t size = 100 * KIB; size < 60 * MIB; size += size / 2) {
        char *block = slab_calloc(1, size);
        assert_true(block && !block[0] && !block[size - 1]);
        memset(block, 1, size / 2);
        block[size - 1] = 2;
        void *neighbour = slab_malloc(size);
        block = slab_realloc(block, 2 * size);
        assert_true(block && block[size / 2 - 1] == 1 && block[size - 1] == 2);
        slab_free(block);
        slab_free(neighbour);
    }
    slab_trim();
}

TEST(the_leak_search_can_still_count_present_pages)
{
    enum { PAGES = 300 };
    slab_free(slab_malloc(1));
    kill_on_mincore();
    if (access("/proc/self/pagemap", R_OK) != 0)
        test_skip("there is no pagemap here");
    size_t page = (size_t)getpagesize();
    char *range =
        mmap(NULL, PAGES * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    madvise(range, PAGES * page, MADV_NOHUGEPAGE);
    for (size_t i = 0; i < PAGES; i += 7)
        range[i * page] = 1;
    assert_int_equal(presence_count(range, PAGES * page), (PAGES + 6) / 7 * page);
}
