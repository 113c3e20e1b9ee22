/* Errands: the tasks that a crew's members have been given. Any thread may call these. */
#pragma once

#include <stdbool.h>

#include "common/base/error.h"
#include "proto/workers.pb-c.h"

struct crew;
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
/* Calls the task off, unless it is over. Its output is then removed once the worker has stopped.
 * Accepts NULL, and clears `*errand`. */
void errand_end(struct errand **errand);

/* Whether so many bytes of tasks are on their way that no more should be sent yet. */
bool crew_is_congested(struct crew *crew);
/* Returns once an errand has ended or a task has arrived since the last call with this `*seen`,
 * which starts as 0, or else at the time `end_ms`. */
void crew_wait(struct crew *crew, uint64_t *seen, uint64_t end_ms);
