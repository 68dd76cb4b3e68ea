#include "core/pages/budget.h"

#include "core/pages/account.h"
#include "options/options.h"
#include "os/clock.h"
#include "os/memory.h"

/* A heap's own churn leaves holes in proportion to it: up to this part of it. */
enum { CHURN_DIVISOR = 4 };

/* A swing that has come once is likely to come again, and somewhat larger. */
enum { EARNED_PER_REGRET = 2 };

/* A chore goes this part of the allowance beyond what is needed, so that one system call serves
 * many frees; and a quarter of that is urgent. */
enum { HYSTERESIS_DIVISOR = 4 };
#define HYSTERESIS_LIMIT (8 * MIB)

_Atomic bool budget_is_over;

static struct lock budget_lock; /* guards the rest */
static struct usage total;
static _Atomic size_t kept;
static size_t earned;
static size_t regrettable; /* purged for exceeding the allowance, and not needed since */
static uint64_t purged_at_ms;
static size_t owed;    /* taken fresh beside too much that is free */
static size_t ceiling; /* what is held may rise this far without counting as growth */
static size_t stuck;   /* could not be offered */
static size_t retaken; /* offered, and then needed again */
static size_t least_dirty, most_dirty; /* in this period */
static _Atomic size_t growth;

static size_t retained(void)
{
    return max_size(option_get(OPTION_PURGE_DELAY) ? option_get(OPTION_RETAIN) : 0, kept);
}

static size_t allowance(void)
{
    return retained() + (option_get(OPTION_PURGE_DELAY) ? total.used / CHURN_DIVISOR + earned : 0);
}

static struct chore chore_for(size_t bytes, size_t allowed, bool is_offer)
{
    size_t beyond = min_size((allowed - kept) / HYSTERESIS_DIVISOR, HYSTERESIS_LIMIT);
    size_t excess = excess_over(bytes, allowed);
    return excess ? (struct chore){excess + beyond, excess + beyond / 4, is_offer}
                  : (struct chore){0};
}

/* The free bytes beyond what the heap may grow beside, if `churn` is the price of its blocks. */
static size_t excess_for_growth(size_t churn)
{
    return excess_over(total.dirty, max_size(retained() / 2, kept) + churn);
}

static size_t firm_allowance(void)
{
    return retained() + min_size(total.used / CHURN_DIVISOR, EARNED_PER_REGRET * retaken);
}

static struct chore choose_chore(void)
{
    if (owed)
        return (struct chore){
            owed, min_size(owed, excess_for_growth(2 * total.used / CHURN_DIVISOR)), false};
    if (total.dirty > allowance())
        return chore_for(total.dirty, allowance(), false);
    size_t firm = total.dirty - total.offered;
    size_t allowed = firm_allowance();
    struct chore offer = chore_for(firm, allowed + stuck, true);
    /* No more than the excess, since each small offer may have to split a huge page. */
    offer.urgent_bytes = min_size(excess_over(firm, allowed + stuck),
                                  excess_over(firm, allowed + allowed / HYSTERESIS_DIVISOR));
    return offer;
}

static void review_and_unlock(void)
{
    owed = min_size(owed, excess_for_growth(0));
    least_dirty = min_size(least_dirty, total.dirty);
    most_dirty = max_size(most_dirty, total.dirty);
    bool is_over = choose_chore().bytes;
    if (is_over != PEEK(budget_is_over))
        budget_is_over = is_over;
    lock_release(&budget_lock);
}

void budget_report(struct usage *reported, struct usage now)
{
    lock_acquire(&budget_lock);
    total.used += now.used - reported->used;
    total.dirty += now.dirty - reported->dirty;
    total.offered += now.offered - reported->offered;
    retaken += min_size(excess_over(reported->offered, now.offered),
                        excess_over(now.used, reported->used));
    retaken = min_size(retaken, total.used / CHURN_DIVISOR);
    stuck = min_size(stuck, excess_over(total.dirty - total.offered, retained() / 2));
    *reported = now;
    review_and_unlock();
}

void budget_note_fresh(size_t bytes)
{
    lock_acquire(&budget_lock);
    if (regrettable && os_now_ms() - purged_at_ms > option_get(OPTION_PURGE_DELAY))
        regrettable = 0;
    size_t regretted = min_size(bytes, regrettable);
    regrettable -= regretted;
    earned += EARNED_PER_REGRET * regretted;
    size_t held = account_read().resident_bytes;
    owed = min_size(owed + min_size(bytes, excess_over(held, ceiling)),
                    excess_for_growth(excess_over(total.used, bytes) / CHURN_DIVISOR));
    ceiling = max_size(ceiling, excess_over(held, owed));
    BUMP(growth, bytes);
    review_and_unlock();
}

static void note_purged(size_t bytes)
{
    regrettable += bytes;
    purged_at_ms = os_now_ms();
}

size_t budget_admit(size_t bytes)
{
    lock_acquire(&budget_lock);
    size_t admitted = min_size(bytes, excess_over(allowance(), total.dirty));
    note_purged(bytes - admitted);
    lock_release(&budget_lock);
    return admitted;
}

struct chore budget_next_chore(void)
{
    lock_acquire(&budget_lock);
    struct chore chore = choose_chore();
    review_and_unlock();
    return chore;
}

void budget_note_done(struct chore chore, size_t bytes)
{
    lock_acquire(&budget_lock);
    /* Locked pages, for one, will not go. Allow them, rather than try again at every free. */
    size_t needed = chore.is_offer && !chore.urgent_bytes ? chore.bytes : chore.urgent_bytes;
    *(chore.is_offer ? &stuck : &earned) += excess_over(needed, bytes);
    if (!chore.is_offer) {
        note_purged(excess_over(bytes, owed));
        owed = 0;
    }
    review_and_unlock();
}

struct chore budget_end_period(bool was_idle)
{
    lock_acquire(&budget_lock);
    size_t stale = excess_over(was_idle ? total.dirty : least_dirty, kept);
    /* What was earned lasts while the free memory keeps swinging that far. */
    size_t swing = most_dirty - least_dirty;
    earned = was_idle ? 0 : clamp_size(swing, earned / 2, earned);
    retaken = was_idle ? 0 : clamp_size(swing, retaken / 2, retaken);
    least_dirty = most_dirty = total.dirty;
    ceiling = 0;
    /* Blocks that come and go leave some holes at all times, though not the same ones. */
    size_t churn = was_idle ? 0 : min_size(swing, total.used / CHURN_DIVISOR);
    lock_release(&budget_lock);
    return (struct chore){stale, excess_over(stale, churn), false};
}

void budget_reset(void)
{
    lock_acquire(&budget_lock);
    earned = retaken = regrettable = ceiling = 0;
    least_dirty = most_dirty = total.dirty;
    lock_release(&budget_lock);
}

void budget_keep(size_t bytes)
{
    lock_acquire(&budget_lock);
    kept = bytes;
    review_and_unlock();
}

bool budget_is_keeping(void)
{
    return PEEK(kept) >= HUGE_PAGE_SIZE;
}

size_t budget_growth(void)
{
    return PEEK(growth);
}

void budget_for_each_lock(lock_step *step)
{
    step(&budget_lock);
}
