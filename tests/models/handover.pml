/* Slabs change shelves while other threads return blocks to them: spare_adopt and spare_bequeath in
 * src/core/thread/spare.c, send_to_one_owner in src/core/thread/bin.c, shelf_lock_of in
 * src/core/slab/shelf.c. There is one class, so a shelf and its lock go by the number of their
 * thread. */

#define LEAVER 0
#define STAYER 1
#define ABANDONED 2
#define NONE 3
#define NOBODY 255
#define SLABS 2
#define SENDERS 2

byte holder[NONE] = NOBODY;                /* of each lock */
byte shelf_of[SLABS] = { LEAVER, STAYER }; /* slab->shelf */
byte listed_on[SLABS] = { LEAVER, STAYER };
byte taken[SLABS] = SENDERS; /* each sender has a block of each slab */
byte done;

#define shelf_lock(shelf) atomic { holder[shelf] == NOBODY -> holder[shelf] = _pid }
#define shelf_unlock(shelf) holder[shelf] = NOBODY

/* ---- Blocks go home ---- */

inline shelf_put(onto, which)
{
    d_step {
        assert(holder[onto] == _pid && listed_on[which] == onto);
        taken[which]--;
        if
        :: taken[which] == 0 -> listed_on[which] = NONE /* retired */
        :: else
        fi
    }
}

inline shelf_lock_of(which)
{
    do
    :: held = shelf_of[which];
       shelf_lock(held);
#ifdef BUG_NO_SECOND_LOOK
       shelf_put(held, which);
       is_sent[which] = true;
       break
#else
       if
       :: shelf_of[which] == held -> break
       :: else -> shelf_unlock(held)
       fi
#endif
    od
}

inline change_lock_for(which)
{
#ifdef BUG_TWO_LOCKS_AT_ONCE
    former = held;
    shelf_lock_of(which);
    if :: former != NONE -> shelf_unlock(former) :: else fi
#else
    if :: held != NONE -> shelf_unlock(held) :: else fi;
    shelf_lock_of(which)
#endif
}

#define slab ((i + _pid) % SLABS) /* the senders go in opposite orders */

inline send_to_one_owner(may_leave_any)
{
    do
    :: i == SLABS -> break
    :: i < SLABS ->
        if
        :: is_sent[slab] -> i++
        :: !is_sent[slab] && shelf_of[slab] == held -> shelf_put(held, slab); is_sent[slab] = true
        :: else ->
            if
            :: held != NONE && may_leave_any -> i++
            :: else -> change_lock_for(slab)
            fi
        fi
    od;
    atomic { shelf_unlock(held); held = NONE; i = 0 }
}

/* Any pass may be the one that leaves nothing. */
active [SENDERS] proctype bin_send_home()
{
    bool is_sent[SLABS];
    byte i, former, held = NONE;
    do
    :: is_sent[0] && is_sent[1] -> break
    :: else -> if :: send_to_one_owner(true) :: send_to_one_owner(false) fi
    od;
    done++
}

/* ---- Slabs change hands ---- */

inline move_slab(which, from, to)
{
    atomic { assert(listed_on[which] == from); listed_on[which] = NONE } /* shelf_remove */
    listed_on[which] = to;                                               /* shelf_add */
    shelf_of[which] = to
}

inline move_first_slab(from, to)
{
    if
    :: listed_on[0] == from -> move_slab(0, from, to)
    :: listed_on[1] == from -> move_slab(1, from, to)
    :: else
    fi
}

/* With the lock that take_or_carve holds around it. */
inline spare_adopt(own, lender)
{
    shelf_lock(own);
#if defined(BUG_ADOPT_WITHOUT_LOCK)
    move_first_slab(lender, own);
#else
    if
    :: shelf_lock(lender); move_first_slab(lender, own); shelf_unlock(lender)
#ifndef BUG_WAIT_FOR_LENDER
    :: holder[lender] != NOBODY /* lock_try fails */
#endif
    fi;
#endif
    shelf_unlock(own)
}

inline spare_bequeath(own)
{
    shelf_lock(own);
    shelf_lock(ABANDONED);
    do
    :: listed_on[0] == own || listed_on[1] == own -> move_first_slab(own, ABANDONED)
    :: else -> break
    od;
    shelf_unlock(ABANDONED);
    shelf_unlock(own)
}

active proctype leaver()
{
    spare_adopt(LEAVER, STAYER);
    spare_bequeath(LEAVER);
    done++
}

active proctype stayer()
{
    if
    :: spare_adopt(STAYER, LEAVER)
    :: spare_adopt(STAYER, ABANDONED)
    fi;
    done == SENDERS + 1;
    assert(listed_on[0] == NONE && listed_on[1] == NONE) /* every empty slab was released */
}
