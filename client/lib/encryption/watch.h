/* Following the daemons' work on a rotation. */
#pragma once

#include "client/lib/replication/memory.h"

/* The daemons that have failed a request during a rotation, and why. All zeros is empty. */
struct dropouts {
    uint32_t daemons;
    struct error reasons[MAX_SERVERS];
};

static inline void dropouts_add(struct dropouts *dropouts, unsigned daemon,
                                const struct error *reason)
{
    dropouts->daemons |= bit(daemon);
    dropouts->reasons[daemon] = *reason;
}

/* The first dropout's failure, or OK if there is none. */
MUST_USE status dropouts_result(const struct dropouts *dropouts, struct error *error);

/* The daemons that the latest survey found at work on the record's rotation, serving or not. */
uint32_t watch_working(const struct survey *survey);
/* Surveys until none of `daemons` is at work, and reports their progress. One that stalls is added
 * to `dropouts`. This needs no lock, and fails only if the caller cancels. */
MUST_USE status watch_rotation(struct memory *memory, uint32_t daemons, struct dropouts *dropouts,
                               struct error *error);
