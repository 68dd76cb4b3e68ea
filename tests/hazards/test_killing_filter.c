/* systemd's SystemCallFilter=@system-service kills a process that calls mincore. */
#include "os/written.h"
#include "support/test.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <slabmalloc.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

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
}

TEST(a_service_may_fill_large_blocks_after_it_has_set_its_filter)
{
    slab_free(slab_malloc(MIB));
    kill_on_mincore();
    for (size_t size = 100 * KIB; size < 40 * MIB; size += size / 2) {
        void *block = slab_malloc(size);
        assert_non_null(block);
        memset(block, 1, size);
    }
    slab_trim();
}

TEST(written_pages_are_still_told_from_blank_ones)
{
    slab_free(slab_malloc(1));
    kill_on_mincore();
    size_t size = 4 * MIB;
    char *range = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    memset(range, 1, size / 4);
    assert_int_equal(written_count_blanks((uintptr_t)range, size, 1, WRITTEN_SAMPLES),
                     WRITTEN_SAMPLES * 3 / 4);
}
