#include "os/barrier.h"

#include "os/kernel.h"
#include "os/lock.h"

/* From the kernel's interface, whose headers musl's toolchain lacks. */
enum { BARRIER_EXPEDITED = 1 << 3, BARRIER_REGISTER = 1 << 4 };

/* The coarse clock's ticks may be 10 ms apart. Once it has advanced by this much it has ticked at
 * least twice, so the time between two ticks has really passed. */
enum { LONG_ENOUGH_MS = 25 };

static _Atomic uint64_t barriers_begun;
static _Atomic uint64_t barrier_ended; /* the highest number of one that has */

static void note_end(uint64_t number)
{
    uint64_t ended = barrier_ended;
    while (ended < number && !atomic_compare_exchange_weak(&barrier_ended, &ended, number))
        continue;
}

struct barrier_ticket barrier_draw_ticket(void)
{
    return (struct barrier_ticket){barriers_begun, os_now_ms()};
}

bool barrier_has_passed(struct barrier_ticket ticket)
{
    return barrier_ended > ticket.barriers_begun || os_now_ms() >= ticket.ms + LONG_ENOUGH_MS;
}

void barrier_by_sleeping(void)
{
    uint64_t number = ++barriers_begun;
    os_sleep_a_millisecond();
    note_end(number);
}

void barrier_by_system_call(void)
{
    uint64_t number = ++barriers_begun;
    if (KERNEL(SYS_membarrier, BARRIER_EXPEDITED) != 0)
        os_sleep_a_millisecond();
    note_end(number);
}

void barrier_prepare(void)
{
    static _Atomic bool is_prepared;
    if (!atomic_exchange(&is_prepared, true))
        KERNEL(SYS_membarrier, BARRIER_REGISTER);
}
