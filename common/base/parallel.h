/* A loop spread over threads.
 *
 * Linux often makes a new thread wait behind the one that created it for milliseconds, which is as
 * long as many loops last, whereas it wakes a sleeping thread on an idle processor. So it pays to
 * keep threads between loops, with parallel_hold or parallel_keep_threads. Without those, each
 * thread ends with its loop. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>

#define MAX_WORKERS 64

/* The processors that this process may run on: from 1 to MAX_WORKERS. */
unsigned parallel_workers(void);

/* Calls `body` once for each index below `count`, on up to `workers` threads with the caller's
 * among them, and returns when all are done. Calls with the same `worker` never overlap. If no
 * thread can be started, the caller's does all the work. */
void parallel_for(unsigned workers, size_t count,
                  void (*body)(void *context, unsigned worker, size_t index), void *context);

/* A loop that has been started. All zeros is one that is finished. Its members are private. */
struct parallel {
    void (*body)(void *context, unsigned worker, size_t index);
    void *context;
    size_t count;
    atomic_size_t next_index;
    atomic_uint next_worker;
    struct assistant *team;
};

/* parallel_for in two halves, between which the caller is free for other work. The other threads
 * begin at once, and the caller's joins them in parallel_finish. One thread must call both, and
 * `loop` must stay in place meanwhile. Finishing a loop again does nothing. */
void parallel_start(struct parallel *loop, unsigned workers, size_t count,
                    void (*body)(void *context, unsigned worker, size_t index), void *context);
void parallel_finish(struct parallel *loop);

/* Keeps the threads of this thread's loops until it has made as many releases as holds. They have
 * all ended when the last release returns. A child that is forked meanwhile starts its own. */
void parallel_hold(void);
void parallel_release(void);

/* Keeps the threads of all loops until the process ends. For a program, never for the library. */
void parallel_keep_threads(void);
