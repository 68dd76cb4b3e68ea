#include "pages/budget.h"

#include "options/options.h"
#include "os/clock.h"

/* A heap's own churn leaves holes in proportion to it: up to this part of it. */
enum { CHURN_DIVISOR = 4 };

/* A swing that has come once is likely to come again, and somewhat larger. */
enum { EARNED_PER_REGRET = 2 };

/* A chore goes this far beyond what is needed, so that one system call serves many frees. */
#define HYSTERESIS (2 * MIB)

_Atomic bool budget_is_over;

static struct lock lock; /* guards the rest */
static struct usage total;
static size_t kept, earned;
static size_t regrettable; /* purged for exceeding the allowance, and not needed since */
static uint64_t purged_at_ms;
static size_t owed;                    /* taken fresh beside too much that is free */
static size_t stuck;                   /* could not be offered */
static size_t least_dirty, most_dirty; /* in this period */
static _Atomic size_t slack, growth;

static size_t retained(void)
{
    return max_size(option_get(OPTION_PURGE_DELAY) ? option_get(OPTION_RETAIN) : 0, kept);
}

static size_t allowance(void)
{
    return retained() + (option_get(OPTION_PURGE_DELAY) ? total.used / CHURN_DIVISOR + earned : 0);
}

static size_t excess_with_hysteresis(size_t bytes, size_t allowed)
{
    return bytes > allowed ? bytes - allowed + min_size(HYSTERESIS, (allowed - kept) / 2) : 0;
}

static struct chore choose_chore(void)
{
    size_t purge = max_size(excess_with_hysteresis(total.dirty, allowance()), owed);
    size_t firm_allowance = retained() + total.used / CHURN_DIVISOR + stuck;
    size_t offer = excess_with_hysteresis(total.dirty - total.offered, firm_allowance);
    return (struct chore){purge ? purge : offer, !purge};
}

static void review_and_unlock(void)
{
    POKE(slack, max_size(retained() / 2, kept) + total.used / CHURN_DIVISOR);
    owed = min_size(owed, excess_over(total.dirty, PEEK(slack)));
    least_dirty = min_size(least_dirty, total.dirty);
    most_dirty = max_size(most_dirty, total.dirty);
    bool is_over = choose_chore().bytes;
    if (is_over != PEEK(budget_is_over))
        budget_is_over = is_over;
    lock_release(&lock);
}

void budget_report(struct usage *reported, struct usage now)
{
    lock_acquire(&lock);
    total.used += now.used - reported->used;
    total.dirty += now.dirty - reported->dirty;
    total.offered += now.offered - reported->offered;
    stuck = min_size(stuck, total.dirty - total.offered);
    *reported = now;
    review_and_unlock();
}

void budget_note_fresh(size_t bytes)
{
    lock_acquire(&lock);
    if (regrettable && os_now_ms() - purged_at_ms > option_get(OPTION_PURGE_DELAY))
        regrettable = 0;
    size_t regretted = min_size(bytes, regrettable);
    regrettable -= regretted;
    earned += EARNED_PER_REGRET * regretted;
    owed += bytes;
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
    lock_acquire(&lock);
    size_t admitted = min_size(bytes, excess_over(allowance(), total.dirty));
    note_purged(bytes - admitted);
    lock_release(&lock);
    return admitted;
}

struct chore budget_next_chore(void)
{
    lock_acquire(&lock);
    struct chore chore = choose_chore();
    review_and_unlock();
    return chore;
}

void budget_note_done(struct chore chore, size_t bytes)
{
    lock_acquire(&lock);
    /* Locked pages, for one, will not go. Allow them, rather than try again at every free. */
    *(chore.is_offer ? &stuck : &earned) += excess_over(chore.bytes, bytes);
    if (!chore.is_offer) {
        note_purged(excess_over(bytes, owed));
        owed = 0;
    }
    review_and_unlock();
}

size_t budget_end_period(bool was_idle)
{
    lock_acquire(&lock);
    size_t stale = excess_over(was_idle ? total.dirty : least_dirty, kept);
    /* What was earned lasts while the free memory keeps swinging that far. */
    earned = was_idle ? 0 : clamp_size(most_dirty - least_dirty, earned / 2, earned);
    least_dirty = most_dirty = total.dirty;
    lock_release(&lock);
    return stale;
}

void budget_reset(void)
{
    lock_acquire(&lock);
    earned = regrettable = 0;
    least_dirty = most_dirty = total.dirty;
    lock_release(&lock);
}

void budget_keep(size_t bytes)
{
    lock_acquire(&lock);
    kept = bytes;
    review_and_unlock();
}

size_t budget_slack(void)
{
    return PEEK(slack);
}

size_t budget_growth(void)
{
    return PEEK(growth);
}

void budget_for_each_lock(lock_step *step)
{
    step(&lock);
}
