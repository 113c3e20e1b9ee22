/* Has a daemon's workers sweep a rotation through a memory. A shared sweep keeps each worker busy
 * with one rewrite, and lends it the token for that. Several may be open at once, each used by one
 * thread at a time. */
#pragma once

#include "daemon/storage/sharing.h"
#include "daemon/workers/crew.h"

struct shared_sweep;

/* Works or waits for a fraction of a second. If `*sweep` is NULL it first opens one, unless there
 * is no worker or no segment for one. The outcome is then REWRITE_NOTHING if the daemon should do
 * what is left, and REWRITE_LATER if that is for workers once it is free. `*sweep` is NULL again
 * once nothing is left for workers, or something has failed, and every token that it has lent is
 * wiped. The caller holds `contents` meanwhile. */
MUST_USE status shared_sweep_step(struct shared_sweep **sweep, struct contents *contents,
                                  struct crew *crew, enum rewrite_outcome *outcome,
                                  struct error *error);
/* Gives a sweep up, if `*sweep` is not NULL. Its tokens go when the crew is closed. */
void shared_sweep_abandon(struct shared_sweep **sweep);
