/* Tells work that is slow from work that is stuck. A thread's processor time grows while it
 * computes, faults pages in or feeds a disk, however long its job is, and stands still on a disk
 * that has hung.
 */
#pragma once

#include <pthread.h>
#include <stdint.h>
#include <sys/queue.h>
#include <time.h>

struct pulse {
    pthread_mutex_t lock;
    LIST_HEAD(, runner) runners;
    _Atomic uint64_t beats; /* grows whenever the work is seen to advance; anyone may add to it */
};

/* One thread's stay in a pulse. */
struct runner {
    LIST_ENTRY(runner) link;
    clockid_t clock;
    struct timespec used;
};

void pulse_init(struct pulse *pulse);
/* The calling thread does the pulse's work between these two, and leaving is a beat. Both do
 * nothing for a NULL pulse. */
void pulse_enter(struct pulse *pulse, struct runner *runner);
void pulse_leave(struct pulse *pulse, struct runner *runner);
/* Adds a beat for each thread that has run since the last time. */
void pulse_take(struct pulse *pulse);
