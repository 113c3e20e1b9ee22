#pragma once

#include "client/lib/store/store.h"

/* Gives a hash to each extent that has none, as in a store of format 1, by reading every replica
 * through. They must all be in step, and agree. `store` has its replicas open for a change, and no
 * directory yet. */
MUST_USE status pin_store(struct store *store, struct error *error);
