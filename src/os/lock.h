/* A lock that spins briefly and then sleeps. All zeros is unlocked.
 *
 * Around fork, one thread freezes every lock. Other libraries' fork handlers may run, and
 * allocate, between the freeze and the thaw; so that thread passes through its frozen locks. */
#ifndef OS_LOCK_H
#define OS_LOCK_H

#include "base/base.h"

enum lock_state { LOCK_FREE, LOCK_HELD, LOCK_AWAITED };

struct lock {
    _Atomic uint32_t state;      /* taken with acquire; freed with release */
    _Atomic uintptr_t frozen_by; /* the forking thread, or 0; written by the holder only */
};

/* A step of fork that applies to each lock in turn: lock_freeze or lock_thaw. */
typedef void lock_step(struct lock *lock);

void lock_wait(struct lock *lock);
void lock_freeze(struct lock *lock);
/* Does nothing to a lock that was made after the freeze. */
void lock_thaw(struct lock *lock);

/* Sleeps while `*word == value`, for at most `timeout_ms` unless that is 0. May return early. */
void futex_wait(_Atomic uint32_t *word, uint32_t value, uint64_t timeout_ms);
void futex_wake(_Atomic uint32_t *word, int sleepers);

static inline bool lock_try(struct lock *lock)
{
    uint32_t expected = LOCK_FREE;
    return atomic_compare_exchange_strong_explicit(&lock->state, &expected, LOCK_HELD,
                                                   memory_order_acquire, memory_order_relaxed);
}

static inline void lock_acquire(struct lock *lock)
{
    if (UNLIKELY(!lock_try(lock)))
        lock_wait(lock);
}

static inline void lock_release(struct lock *lock)
{
    if (UNLIKELY(PEEK(lock->frozen_by)))
        return;
    if (UNLIKELY(atomic_exchange_explicit(&lock->state, LOCK_FREE, memory_order_release) ==
                 LOCK_AWAITED))
        futex_wake(&lock->state, 1);
}

#endif
