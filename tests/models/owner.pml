/* The owner's side of a bin, behind a store buffer: its stores reach `memory`, which is what other
 * threads read, in order but arbitrarily late. It reads its own stores from `own`. */
#define CAPACITY 3
#define TOP CAPACITY /* the words below this one are the slots */
#define BLOCKS 3

mtype = { HELD, CACHED, SHELVED }; /* by the program, in the bin, in its slab's bitmap */

/* Blocks count from 1; 0 is a slot never written. The bin starts with two. */
mtype place[BLOCKS + 1] = { HELD, CACHED, CACHED, HELD };
short memory[TOP + 1] = { 1, 2, 0, 2 };
short own[TOP + 1] = { 1, 2, 0, 2 };
byte floor;
chan buffer = [3] of { byte, short };

#define store(word, value) atomic { buffer!word, value; own[word] = value }
#define fence() empty(buffer)

active proctype processor()
{
    byte word;
    short value;
end:
    do
    :: atomic { buffer?word, value -> memory[word] = value; word = 0; value = 0 }
    od
}

/* The one property: a cached block leaves once, to one taker. */
inline take(taken, to)
{
    atomic { assert(taken != 0 && place[taken] == CACHED); place[taken] = to }
}

inline choose_held(chosen)
{
    atomic {
        if
        :: place[1] == HELD -> chosen = 1
        :: place[2] == HELD -> chosen = 2
        :: place[3] == HELD -> chosen = 3
        fi
    }
}

/* Needs a variable `top`. A push may have read `end` before any closing, so none is refused. */
inline bin_push_block(pushed)
{
    atomic { place[pushed] = CACHED; top = own[TOP] }
#ifdef BUG_PUSH_WITHOUT_RELEASE /* a weakly ordered processor may then swap the stores */
    store(TOP, top + 1);
    store(top, pushed)
#else
    store(top, pushed);
    store(TOP, top + 1)
#endif
}

inline assert_nothing_lost()
{
    d_step {
        assert((place[1] == CACHED) + (place[2] == CACHED) + (place[3] == CACHED) ==
               own[TOP] - floor)
    }
}
