/* Spot checks on a store's daemons, made before a token is sent and again before the old key is
 * erased. */
#pragma once

#include "client/lib/integrity/trust.h"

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

/* Reads the same few random slots from each of `daemons`, under the new key if `latest`. A daemon
 * whose slots fail becomes a suspect, and one that does not serve them is added to `dropouts`. */
MUST_USE status samples_inspect(struct memory *memory, struct trust *trust, uint32_t daemons,
                                bool latest, struct dropouts *dropouts, struct error *error);
