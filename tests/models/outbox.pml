/* An outbox's owner against two robbers: src/thread/outbox.[ch]. The owner never pops, so this
 * needs no barrier. Planted in owner.pml: BUG_PUSH_WITHOUT_RELEASE. */
#include "lock.pml"
#include "owner.pml"

#define ROBBERS 2

bool outbox_lock;
byte robbers_done;

#define view(word) (is_owner -> own[word] : memory[word])

/* handover.pml has what outbox_send does. */
inline send_contents()
{
    top = view(TOP);
    for (i : floor .. top - 1) { sent = view(i); take(sent, SHELVED) }
#ifdef BUG_READ_TOP_TWICE
    top = view(TOP);
#endif
    floor = top
}

inline outbox_flush()
{
    lock_acquire(outbox_lock);
    send_contents();
    floor = 0;
#ifdef BUG_RESET_AFTER_UNLOCK
    lock_release(outbox_lock);
    store(TOP, 0)
#else
    store(TOP, 0);
    fence();
    lock_release(outbox_lock)
#endif
}

active proctype heap_free()
{
    bool is_owner = true;
    byte block;
    short top, i, sent;
    for (block : 1 .. BLOCKS) {
        if
        :: true -> outbox_flush() /* it is out of room */
        :: true
        fi;
        bin_push_block(block) /* outbox_push */
    }
    robbers_done == ROBBERS;
    assert_nothing_lost()
}

active [ROBBERS] proctype outbox_rob()
{
    bool is_owner = false;
    short top, i, sent;
#ifdef BUG_ROB_WITHOUT_LOCK
    send_contents();
#else
    lock_acquire(outbox_lock);
    send_contents();
    lock_release(outbox_lock);
#endif
    robbers_done++
}
