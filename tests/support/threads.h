/* Other threads, for tests. */
#ifndef SUPPORT_THREADS_H
#define SUPPORT_THREADS_H

#include <pthread.h>
#include <semaphore.h>
#include <stdbool.h>
#include <unistd.h>

typedef void job(void *context);

/* A thread that sleeps between the jobs that it is given. */
struct worker {
    pthread_t thread;
    sem_t has_job, is_idle;
    job *job;
    void *context;
    bool is_busy;
};

void worker_start(struct worker *worker);

/* Gives it a job, and does not wait. */
void worker_begin(struct worker *worker, job *job, void *context);
void worker_wait(struct worker *worker);

/* Gives it a job, and waits. */
void worker_do(struct worker *worker, job *job, void *context);

/* Waits for its job, if it has one, and then for its exit. */
void worker_stop(struct worker *worker);

/* Runs a job on a new thread, which has exited when this returns. */
void on_another_thread(job *job, void *context);

/* Polls for up to ten seconds. */
#define assert_eventually(condition)                                  \
    do {                                                              \
        for (int polls_ = 0; polls_ < 2000 && !(condition); polls_++) \
            usleep(5000);                                             \
        assert_true(condition);                                       \
    } while (0)

#endif
