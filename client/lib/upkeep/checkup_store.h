#pragma once

#include "client/lib/upkeep/checkup.h"

/* Judges every slot of a store's replicas against its directory, which must be loaded. A repair
 * also gives a whole copy to each replica that is wrong. */
MUST_USE status checkup_store(struct checkup *checkup, struct error *error);
