/* Turns a survey into the public report on a store or table. */
#pragma once

#include "client/lib/replication/replicas.h"

/* What a scan found on one daemon. */
struct tally {
    uint64_t bad, first_bad, repaired;
    uint64_t failed; /* of the bad, those that failed authentication; the rest only differ */
};

/* `tallies` and `callback` may be NULL. */
MUST_USE status report_send(const struct replicas *replicas, const struct tally *tallies,
                            ismr_report_fn *callback, void *context, struct error *error);
