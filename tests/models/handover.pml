/* Slabs change shelves while other threads return blocks to them: dissolve and registry_adopt_slab
 * in src/thread/registry.c, outbox_send in src/thread/outbox.c, shelf_lock_of in src/slab/shelf.c.
 * There is one class, so a shelf and its lock go by the number of their thread. */

#define LEAVER 0
#define ADOPTER 1
#define ORPHANAGE 2
#define NONE 3
#define SLABS 2
#define SENDERS 2

byte holder[NONE] = 255;       /* of each lock */
byte shelf_of[SLABS] = LEAVER; /* slab->shelf */
byte listed_on[SLABS] = LEAVER;
byte taken[SLABS] = SENDERS; /* each sender has a block of each slab */
bool is_in_bin = true;       /* and the leaver's bin has one more of slab 0 */
byte done;

#define shelf_lock(shelf) atomic { holder[shelf] == 255 -> holder[shelf] = _pid }
#define shelf_unlock(shelf) holder[shelf] = 255

inline shelf_put(onto, which)
{
    assert(holder[onto] == _pid && listed_on[which] == onto);
    taken[which]--;
    if
    :: taken[which] == 0 && !(which == 0 && is_in_bin) -> listed_on[which] = NONE /* retired */
    :: else
    fi
}

inline move_slab(which, from, to)
{
    atomic { assert(listed_on[which] == from); listed_on[which] = NONE } /* shelf_remove */
    listed_on[which] = to;                                               /* shelf_add */
    shelf_of[which] = to
}

inline shelf_lock_of(which)
{
    do
    :: shelf = shelf_of[which];
       shelf_lock(shelf);
#ifdef BUG_NO_SECOND_LOOK
       break
#else
       if
       :: shelf_of[which] == shelf -> break
       :: else -> shelf_unlock(shelf)
       fi
#endif
    od
}

active [SENDERS] proctype outbox_send()
{
    byte i, slab, shelf, held = NONE;
    for (i : 0 .. SLABS - 1) {
        slab = (i + _pid) % SLABS; /* the senders go in opposite orders */
        shelf = shelf_of[slab];
        if
        :: shelf != held ->
#ifdef BUG_TWO_LOCKS_AT_ONCE
            shelf_lock_of(slab);
            if :: held != NONE -> shelf_unlock(held) :: else fi;
#else
            if :: held != NONE -> shelf_unlock(held) :: else fi;
            shelf_lock_of(slab);
#endif
            held = shelf
        :: else
        fi;
        shelf_put(shelf, slab)
    }
    shelf_unlock(held);
    done++
}

/* give_back trusts that a bin's blocks are of its own shelf's slabs. */
inline thread_drain()
{
    if
    :: is_in_bin -> atomic { is_in_bin = false; taken[0]++ }; shelf_put(LEAVER, 0)
    :: else
    fi
}

active proctype dissolve()
{
    byte slab;
    shelf_lock(LEAVER);
#ifndef BUG_MOVE_BEFORE_DRAIN
    thread_drain();
#endif
    shelf_lock(ORPHANAGE);
    for (slab : 0 .. SLABS - 1) {
        if
        :: listed_on[slab] == LEAVER -> move_slab(slab, LEAVER, ORPHANAGE)
        :: else
        fi
    }
    shelf_unlock(ORPHANAGE);
#ifdef BUG_MOVE_BEFORE_DRAIN
    thread_drain();
#endif
    shelf_unlock(LEAVER);
    done++
}

active proctype registry_adopt_slab()
{
    byte slab;
    for (slab : 0 .. SLABS - 1) {
        shelf_lock(ADOPTER); /* refill_from_slabs */
        if
        :: listed_on[slab] == ORPHANAGE -> /* shelf_has_room, as a hint */
#ifdef BUG_ADOPT_WITHOUT_LOCK
            move_slab(slab, ORPHANAGE, ADOPTER)
#else
            shelf_lock(ORPHANAGE);
            if
            :: listed_on[slab] == ORPHANAGE -> move_slab(slab, ORPHANAGE, ADOPTER)
            :: else
            fi;
            shelf_unlock(ORPHANAGE)
#endif
        :: else
        fi;
        shelf_unlock(ADOPTER)
    }
    done == SENDERS + 1;
    assert(listed_on[0] == NONE && listed_on[1] == NONE) /* every empty slab was released */
}
