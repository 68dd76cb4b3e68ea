#include "core/pages/guess.h"

#include "options/options.h"
#include "os/huge.h"
#include "os/presence.h"
#include "os/process.h"
#include "os/written.h"

#define FREE_CREDIT (4 * MIB)
enum { WRITTEN_PER_CREDIT = 5 }; /* a fifth, so that with the errors of sampling it is a quarter */

/* A guess is closed once only this part of it is blank, which is paid from what it earned. */
enum { TOLERATED_DIVISOR = 8 };

/* An audit takes microseconds, so one that finds nothing skips twice as many turns, up to this. */
enum { LONGEST_PAUSE = 64, AUDITS_PER_TURN = 8, OPEN_LIMIT = 64 };

/* Until it has grown by this much, a huge page would be most of a heap. */
#define YOUNG_HEAP_SIZE (2 * MIB)

/* Less memory than this is not worth an audit. */
#define SMALLEST_AUDIT (512 * KIB)

/* The address is complemented, to be no reference in a leak search. */
struct guess {
    uintptr_t hidden_start;
    size_t size;
    size_t at_risk; /* what has neither been seen written nor been given back */
    size_t failures;
};

static struct lock guess_lock; /* guards the rest */
static struct guess guesses[OPEN_LIMIT];
static size_t open_count, next_to_audit;
static struct guess probe; /* the latest blocks that were not guessed; it can only earn */
static size_t written_bytes, fresh_at_audit;
static _Atomic size_t fresh_bytes; /* a running total; guess_is_young peeks at it */
static size_t pause_length, pause_left;
static uint64_t seed;

static struct range guess_range_of(const struct guess *guess_guess)
{
    return (struct range){(char *)~guess_guess->hidden_start,
                          (char *)~guess_guess->hidden_start + guess_guess->size};
}

/* One failure may only mean that the audit came early. More are likely to recur, so they also take
 * up to half of the credit that was earned. */
static size_t credit(void)
{
    size_t at_risk = 0;
    size_t failed = 0;
    for (size_t i = 0; i < open_count; i++) {
        at_risk += guesses[i].at_risk;
        failed += guesses[i].failures > 1 ? guesses[i].at_risk : 0;
    }
    size_t earned = written_bytes / WRITTEN_PER_CREDIT;
    size_t allowed = FREE_CREDIT + earned - min_size(failed, earned / 2);
    return open_count + 2 <= OPEN_LIMIT ? excess_over(allowed, at_risk) : 0;
}

/* Unlocks meanwhile. A range always gets the same samples, so it cannot pass by luck in the end. */
static size_t blank_bytes(struct guess guess_guess)
{
    uint64_t own_seed = seed ^ guess_guess.hidden_start;
    lock_release(&guess_lock);
    size_t blanks = written_count_blanks(~guess_guess.hidden_start, guess_guess.size, own_seed);
    lock_acquire(&guess_lock);
    return min_size(guess_guess.size / WRITTEN_SAMPLES * blanks, guess_guess.at_risk);
}

/* Unlocks meanwhile. A huge page that nothing has touched yet can be taken back. Returns what is
 * still at risk. */
static size_t withdraw(struct guess guess_guess)
{
    lock_release(&guess_lock);
    char *start = guess_range_of(&guess_guess).start;
    huge_forbid(start, guess_guess.size);
    size_t resident = 0;
    unsigned char is_present;
    for (char *tile = start; tile < start + guess_guess.size; tile += HUGE_PAGE_SIZE)
        if (!presence_find(tile, 1, &is_present) || (is_present & 1))
            resident += HUGE_PAGE_SIZE;
    lock_acquire(&guess_lock);
    return resident;
}

static void audit_next_guess(void)
{
    size_t index = next_to_audit++ % open_count;
    struct guess guess_guess = guesses[index];
    size_t blank = blank_bytes(guess_guess);
    size_t at_risk =
        blank > guess_guess.size / 2 && guess_guess.failures == 1 ? withdraw(guess_guess) : blank;
    if (index >= open_count || guesses[index].hidden_start != guess_guess.hidden_start)
        return;
    written_bytes += excess_over(guesses[index].at_risk, blank);
    guesses[index].failures++;
    guesses[index].at_risk = at_risk = min_size(guesses[index].at_risk, at_risk);
    if (at_risk <= guess_guess.size / TOLERATED_DIVISOR) {
        written_bytes = excess_over(written_bytes, WRITTEN_PER_CREDIT * at_risk);
        guesses[index] = guesses[--open_count];
        next_to_audit = index;
    }
}

static void audit_until_affordable(size_t wanted)
{
    size_t before = credit();
    seed = seed ? seed : os_random();
    if (probe.size >= SMALLEST_AUDIT) {
        struct guess taken = probe;
        probe.size = 0;
        size_t blank = blank_bytes(taken);
        written_bytes += taken.size - blank;
    }
    for (size_t left = min_size(open_count, AUDITS_PER_TURN); left-- && open_count;)
        if (credit() < wanted)
            audit_next_guess();
    pause_length = credit() > before ? 0 : min_size(2 * pause_length + 1, LONGEST_PAUSE);
    pause_left = pause_length / 2;
}

void guess_audit(size_t size)
{
    if (option_get(OPTION_HUGE_PAGES) != HUGE_PAGES_AUTO)
        return;
    size_t wanted = round_up(size, HUGE_PAGE_SIZE);
    lock_acquire(&guess_lock);
    if (fresh_bytes + size >= fresh_at_audit + SMALLEST_AUDIT &&
        !(size < YOUNG_HEAP_SIZE && guess_is_young()) &&
        (credit() < wanted || probe.size >= HUGE_PAGE_SIZE)) {
        fresh_at_audit = fresh_bytes;
        if (pause_left)
            pause_left--;
        else
            audit_until_affordable(wanted);
    }
    lock_release(&guess_lock);
}

static struct guess guess_of(struct range range)
{
    return (struct guess){~(uintptr_t)range.start, range_size(range), range_size(range), 0};
}

static void note_unguessed(struct range pages, enum run_use use)
{
    bool follows_probe =
        probe.size && (size_t)(pages.start - guess_range_of(&probe).end) < 128 * KIB;
    if (use == USE_SLAB)
        written_bytes += range_size(pages);
    else if (follows_probe)
        probe = guess_of((struct range){guess_range_of(&probe).start, pages.end});
    else if (probe.size < max_size(SMALLEST_AUDIT, range_size(pages)))
        probe = guess_of(pages);
}

bool guess_is_young(void)
{
    return PEEK(fresh_bytes) < YOUNG_HEAP_SIZE;
}

struct range guess_make(struct range fresh, struct range tiles, enum run_use use)
{
    fresh_bytes += range_size(fresh);
    if (option_get(OPTION_HUGE_PAGES) != HUGE_PAGES_AUTO)
        return option_get(OPTION_HUGE_PAGES) == HUGE_PAGES_ON ? tiles : (struct range){0};
    lock_acquire(&guess_lock);
    bool is_worth_it = range_size(tiles) && !guess_is_young();
    size_t size =
        is_worth_it ? round_down(min_size(range_size(tiles), credit()), HUGE_PAGE_SIZE) : 0;
    /* The last ones, since a block is seldom written only there. One that reaches beyond the block
     * may stay at risk for long, so it has to wait for the others. */
    if (size < range_size(tiles) && tiles.end > fresh.end + HUGE_PAGE_SIZE / TOLERATED_DIVISOR)
        tiles.end -= HUGE_PAGE_SIZE;
    tiles.start = tiles.end - size;
    if (size) {
        /* What reaches beyond the block will be written later, so it is audited apart. */
        char *split =
            tiles.end > fresh.end && size > HUGE_PAGE_SIZE ? tiles.end - HUGE_PAGE_SIZE : tiles.end;
        guesses[open_count++] = guess_of((struct range){tiles.start, split});
        if (split < tiles.end)
            guesses[open_count++] = guess_of((struct range){split, tiles.end});
        fresh.end = tiles.start;
        fresh_at_audit = 0;
    }
    if (range_size(fresh))
        note_unguessed(fresh, use);
    lock_release(&guess_lock);
    return tiles;
}

bool guess_would_be_huge(size_t size)
{
    lock_acquire(&guess_lock);
    bool is_affordable = written_bytes / WRITTEN_PER_CREDIT >= size && credit() >= size;
    lock_release(&guess_lock);
    return is_affordable && huge_is_granted();
}

void guess_carry_out(struct range tiles)
{
    /* huge_pages=on asks for huge pages, not for whole blocks to be filled in. */
    if (range_size(tiles) && !huge_ask(tiles.start, range_size(tiles)) &&
        option_get(OPTION_HUGE_PAGES) == HUGE_PAGES_AUTO)
        os_populate(tiles.start, range_size(tiles));
}

/* Returns how much was at risk. */
static size_t end_risk_of(struct range range)
{
    size_t bytes = 0;
    for (size_t i = open_count; i--;) {
        size_t part = min_size(range_size(range_intersect(range, guess_range_of(&guesses[i]))),
                               guesses[i].at_risk);
        bytes += part;
        guesses[i].at_risk -= part;
        if (!guesses[i].at_risk)
            guesses[i] = guesses[--open_count];
    }
    return bytes;
}

void guess_vouch_for(struct range slab)
{
    lock_acquire(&guess_lock);
    written_bytes += end_risk_of(slab);
    lock_release(&guess_lock);
}

void guess_forget(struct range range, size_t bytes)
{
    lock_acquire(&guess_lock);
    written_bytes = excess_over(written_bytes, excess_over(bytes, end_risk_of(range)));
    if (range_size(range_intersect(range, guess_range_of(&probe))))
        probe.size = 0;
    lock_release(&guess_lock);
}

static void move_if_inside(struct guess *guess_guess, struct range range, const char *new_start)
{
    if (range_size(range_intersect(range, guess_range_of(guess_guess))))
        guess_guess->hidden_start -= (uintptr_t)new_start - (uintptr_t)range.start;
}

void guess_move(struct range range, const char *new_start)
{
    lock_acquire(&guess_lock);
    for (size_t i = 0; i < open_count; i++)
        move_if_inside(&guesses[i], range, new_start);
    move_if_inside(&probe, range, new_start);
    lock_release(&guess_lock);
}

void guess_restart(void)
{
    fresh_bytes = fresh_at_audit = 0;
}

void guess_for_each_lock(lock_step *step)
{
    step(&guess_lock);
}
