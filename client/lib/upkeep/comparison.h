/* Compares replicas by hashes that the daemons compute, which moves next to nothing. That finds
 * what accidents have done to one of them, and nothing that a daemon wants to hide. */
#pragma once

#include "client/lib/store/store.h"

/* Sets `*equal` to whether `daemons`, which are in step, can all hash, and hold the same. */
MUST_USE status replicas_are_equal(struct store *store, uint32_t daemons, bool *equal,
                                   struct error *error);
