/* Whom the daemons take for the owner of a memory, and which recovery key they accept for it. */
#pragma once

#include "client/lib/home/credentials.h"
#include "client/lib/replication/memory.h"

/* Sends SetAccess, as replicas_ask does. A NULL key is left as it is. A daemon discards a prepared
 * change when the owner changes, so let it catch up first. */
MUST_USE status ownership_set(const struct replicas *replicas, uint32_t daemons,
                              const uint8_t *owner, const uint8_t *recovery_key, uint32_t *done,
                              struct error *error);
/* During `key replace`: gives the memory to the new identity, on the daemons where the former one
 * still owns it. A daemon that fails is passed over, since a later survey finds it. */
MUST_USE status ownership_hand_over(struct memory *memory, const struct identities *identities,
                                    struct error *error);
