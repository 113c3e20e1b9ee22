/* Who owns a memory on its daemons. */
#pragma once

#include "client/lib/home/credentials.h"
#include "client/lib/replication/replicas.h"

/* Sends SetAccess, as replicas_ask does. A NULL key is left as it is. A new owner discards any
 * prepared change, so a survey comes first. */
MUST_USE status access_set(struct replicas *replicas, uint32_t daemons, const uint8_t *owner,
                           const uint8_t *recovery_key, uint32_t *failed, struct error *error);
/* Gives the memory to the home's new identity on the daemons where the one that is being replaced
 * still owns it, except where the record is stale. A daemon's failure is no failure here. */
MUST_USE status access_hand_over(struct replicas *replicas, const struct identities *identities,
                                 struct error *error);
