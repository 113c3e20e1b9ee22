/* Tells work that is slow from work that is stuck, by watching the processor time of its threads.
 * That time grows while a thread computes, faults pages in or feeds a disk, however long its job
 * is, and stands still on a disk that has hung. */
#pragma once

#include <pthread.h>
#include <stdint.h>
#include <sys/queue.h>
#include <time.h>

struct activity {
    pthread_mutex_t lock;
    LIST_HEAD(, runner) runners;
    _Atomic uint64_t steps; /* grows whenever the work is seen to advance; anyone may add to it */
};

/* A thread, for as long as it works for an activity. */
struct runner {
    LIST_ENTRY(runner) link;
    clockid_t clock;
    struct timespec used;
    struct activity *outer; /* that the thread worked for before */
};

void activity_init(struct activity *activity);
/* The calling thread works for the activity between these two calls. Leaving counts as a step. Both
 * do nothing for a NULL activity. */
void activity_enter(struct activity *activity, struct runner *runner);
void activity_leave(struct activity *activity, struct runner *runner);
/* The activity that the calling thread has entered last and not left, or NULL. */
struct activity *activity_of_thread(void);
/* Adds a step for each thread that has had processor time since the last sample. */
void activity_sample(struct activity *activity);
