/* The thread that makes all of the gateway's changes to one store. It gathers the jobs that are
 * waiting into one change, so concurrent writes share its cost. It holds the store's lock only for
 * that change, and lets other commands in before the next.
 *
 * A job sees the directory as it was before the change. So jobs that touch the same names go in
 * different changes. */
#pragma once

#include "client/gateway/objects/session.h"
#include "client/lib/store/edit.h"

/* The change in the making. */
struct commit {
    struct store store;
    uint64_t number; /* tells it from the committer's others */
    bool removes;
    uint64_t expected; /* bytes */
    struct edit edit;
};

/* Gives the change's edit, which it begins if no job has. */
MUST_USE status commit_edit(struct commit *commit, struct edit **edit, struct error *error);
/* The epoch under which the change writes. */
uint64_t commit_epoch(const struct commit *commit);

struct job {
    /* Runs on the committer's thread. If it refuses, it must have altered nothing, and fails alone.
     * Any other failure is that of all the jobs in the change. */
    status (*apply)(struct job *job, struct commit *commit, struct error *error);
    /* Unless it is NULL, nobody waits for the job to be durable. This is called on the committer's
     * thread once it has been applied or has failed, and takes the job back. */
    void (*release)(struct job *job);
    /* A key and a hidden name, or NULL. It may look at and alter what is above or under them. */
    const char *key, *hidden;
    bool removes;   /* it adds no data, and must go through on a full disk */
    uint64_t bytes; /* that it writes */

    struct error *error; /* receives its result, with the status OK for success */
    /* The committer's own: */
    bool done;
    struct job *next;
};

struct committer;

/* `home` and `name` are borrowed. */
MUST_USE status committer_start(struct committer **committer, const struct home *home,
                                const char *name, struct error *error);
/* Finishes the jobs that are left. Accepts NULL. */
void committer_stop(struct committer *committer);

/* Takes a list of jobs, linked by `next`. */
void committer_submit(struct committer *committer, struct job *jobs);
/* Waits until a job that has no `release` is durable or has failed, and gives its result. */
MUST_USE status committer_await(struct committer *committer, struct job *job);
/* Submits one job, and waits for it. */
MUST_USE status committer_run(struct committer *committer, struct job *job, struct error *error);
/* Has the bodies of requests that were given up removed, now or once the daemons are back. */
void committer_tidy(struct committer *committer);
