/* A worker: it joins the daemon that has claimed its bucket, and does the tasks that it is sent.
 * For the event loop alone. */
#pragma once

#include "daemon/tasks/chores.h"
#include "daemon/tasks/tasks.h"

struct worker {
    const struct options *options;
    struct counters counters;
    struct work work;
    struct disk *disk;
    struct tasks tasks;
    struct chores chores;
    uv_timer_t clock;

    struct signer signer;
    struct broker *broker;
    struct link link;
    uint64_t name;
    uint8_t inbox[INBOX_BYTES];
    uint64_t begun_ms; /* when the link's key was made, by lease_clock_ms; 0 if it has none */
    bool joined;       /* the daemon has returned a beat */
    uint64_t removals; /* as the daemon last counted them */
    uint64_t quiet_until_ms;

    /* Messages wait here for the loop, each behind its size. The lock guards these. */
    uv_async_t bell;
    pthread_mutex_t lock;
    struct buffer mail;
    bool takes_mail;
};

/* `worker` starts as zeros, and stays in place. Whatever follows, it is stopped and then closed. */
void worker_init(struct worker *worker, const struct options *options, uv_loop_t *loop);
/* Opens its directory and the bucket, starts to look for the daemon, and gives the worker's key. */
MUST_USE status worker_start(struct worker *worker, uint8_t key[KEY_BYTES], struct error *error);
/* Wipes its tokens and leaves the daemon. The loop ends once the jobs have. */
void worker_stop(struct worker *worker);
void worker_close(struct worker *worker);
