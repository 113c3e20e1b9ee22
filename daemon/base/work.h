/* Jobs that run off the event loop. Each kind has threads of its own, so that no job waits behind
 * another kind, and jobs of one kind start in order. Long work is cut into pieces, and its job is
 * submitted again for each. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <sys/queue.h>
#include <uv.h>

#include "daemon/base/activity.h"
#include "daemon/base/options.h"

#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

enum work_kind {
    WORK_ALTER,
    WORK_READ,
    WORK_SCAN,
    WORK_HINT, /* and packings */
    WORK_REWRITE,
    WORK_EVALUATE,
    WORK_KINDS
};

/* How many rewrites run at once. While one waits for the disk, another computes. A bucket has
 * longer waits, and serves several at a time. */
#define MOST_REWRITES 4
static inline unsigned rewrites_at_once(const struct options *options)
{
    return options->storage ? MOST_REWRITES : 2;
}

struct job {
    void (*run)(struct job *job);  /* on a worker thread */
    void (*done)(struct job *job); /* then on the loop; may free or resubmit the job */
    uv_work_t handle;
    struct work_queue *queue;
    STAILQ_ENTRY(job) link;
};

struct work_queue {
    uv_loop_t *loop;
    const char *name;
    STAILQ_HEAD(, job) waiting;
    unsigned free_threads;
    struct activity activity;
};

struct work {
    struct work_queue queues[WORK_KINDS];
    atomic_bool stopping; /* long jobs watch this, and end early */
};

/* Call before anything else uses libuv's threads. */
void work_init(struct work *work, uv_loop_t *loop, const struct options *options);
/* The job is the caller's, and must last until `done`. */
void work_submit(struct work *work, enum work_kind kind, struct job *job);
