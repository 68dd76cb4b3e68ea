/* allow_only LIST COMMAND...: runs the command, which is killed at any system call that the file
 * LIST does not name. */
#include <stdio.h>
#include <unistd.h>

#include <seccomp.h>

int main(int count, char **arguments)
{
    FILE *list = count > 2 ? fopen(arguments[1], "re") : NULL;
    scmp_filter_ctx filter = seccomp_init(SCMP_ACT_KILL_PROCESS);
    if (!list || !filter)
        return 2;
    for (char name[64]; fscanf(list, "%63s", name) == 1;) {
        int call = seccomp_syscall_resolve_name(name);
        /* The list has the calls of other architectures as well. */
        if (call >= 0 && seccomp_rule_add(filter, SCMP_ACT_ALLOW, call, 0) != 0)
            return 2;
    }
    if (seccomp_load(filter) == 0)
        execvp(arguments[2], arguments + 2);
    perror(arguments[2]);
    return 2;
}
