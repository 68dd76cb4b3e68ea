/* All threads: their start and end, and what they leave behind.
 *
 * A thread that exits with little is parked, and the next new thread takes it over whole. Otherwise
 * it is dissolved: its slabs are abandoned, and others adopt them one by one. */
#ifndef CORE_THREAD_REGISTRY_H
#define CORE_THREAD_REGISTRY_H

#include "core/thread/thread.h"

typedef void thread_visitor(struct thread *thread, void *context);

void registry_init(void);

/* Before the library is unloaded: exiting threads will no longer call into it. */
void registry_shut_down(void);

/* Gives the calling thread a struct thread of its own: `forebear`, if that is parked. Returns NULL
 * if there is no memory. */
struct thread *registry_attach(struct thread *forebear);

/* Whether the calling thread is on its way out, and not worth attaching for a free. */
bool registry_caller_has_exited(void);

/* The thread that has this number, which may be any number; or NULL. */
struct thread *registry_find(size_t number);

/* Visits every struct thread, `abandoned` last, holding the registry's lock. */
void registry_for_each(thread_visitor *visit, void *context);

void registry_dissolve_if_parked(struct thread *thread);
void registry_dissolve_parked(void);

/* Whether malloc skips its fast path, in every thread, so that diagnosis sees each call. */
void registry_divert_allocations(bool is_diverted);

/* The attached threads that are running, and all that ever were. */
size_t registry_running_count(void);
uint64_t registry_started_count(void);

/* Around fork. In the child, the threads that did not come along count as parked. */
void registry_freeze(void);
void registry_thaw(bool is_child);

static inline struct thread *registry_current(void)
{
    struct thread *thread = this_thread;
    return LIKELY(thread_is_attached(thread)) ? thread : registry_attach(NULL);
}

#endif
