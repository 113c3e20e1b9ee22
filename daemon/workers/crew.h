/* A daemon's crew: the workers that have joined it, and the errands that they are on. Any thread
 * may call these. A daemon without --nats has a NULL crew, which has no members. */
#pragma once

#include "common/net/identity.h"
#include "daemon/workers/link.h"

#define MAX_MEMBERS 256

struct crew;

/* Reads DIR/authorized_workers, and starts to listen for workers. `*crew` starts as NULL, and is
 * closed even after a failure. It borrows `options` and `counters`. */
MUST_USE status crew_open(struct crew **crew, const struct options *options,
                          struct counters *counters, const struct identity *identity,
                          struct error *error);
/* Reads that file again, and dismisses the workers that it no longer lists. After a failure, the
 * earlier list stays. */
MUST_USE status crew_reload(struct crew *crew, struct error *error);
/* Sends the beats, and gives up workers that are silent or stuck. Call it every BEAT_MS. */
void crew_tick(struct crew *crew);
/* Every errand must be ended first. */
void crew_close(struct crew *crew);

/* A worker, for one session. */
struct member {
    uint64_t id;   /* no other session has it */
    uint64_t name; /* the same in the worker's next session */
};

/* Lists the members that may be given work, and says how many there are. That leaves out those that
 * have lately failed. */
size_t crew_members(struct crew *crew, struct member members[MAX_MEMBERS]);
/* Whether so many bytes of tasks are on their way that no more should be sent yet. */
bool crew_is_congested(struct crew *crew);
/* By this time of clock_ms, every worker that has been given up so far has wiped its tokens. */
uint64_t crew_leases_end(struct crew *crew);
/* Returns once an errand has ended or a task has arrived since the last call with this `*seen`,
 * which starts as 0, or else at the time `end_ms`. */
void crew_wait(struct crew *crew, uint64_t *seen, uint64_t end_ms);

/* A task that a member has been given. */
struct errand;

/* Sends the task, and sets its id. ERR_NOT_FOUND if the member has gone, and ERR_INVALID if the
 * task is too large. After any other failure, the member has been given up. */
MUST_USE status errand_start(struct errand **errand, struct crew *crew, uint64_t member,
                             Ismr__Task *task, struct error *error);

struct errand_state {
    bool over;
    /* Lasts as long as the errand. If that is over and this is NULL, the member has been given up.
     * The report of a task that borrows has been checked to hold the member's offer. */
    const Ismr__Report *report;
    uint64_t runs; /* as in Advance */
};

struct errand_state errand_look(const struct errand *errand);
/* Logs that a report has proved useless, and has the member rest. */
void errand_blame(const struct errand *errand, const char *why);
/* Calls the task off, unless it is over. Accepts NULL, and clears `*errand`. */
void errand_end(struct errand **errand);
