#pragma once

#include "client/lib/upkeep/checkup.h"

/* In a repair, copies to the daemons that are out of step what they lack. Sets `*enough` if all
 * replicas are then equal, and nothing else calls for reading them through. */
MUST_USE status checkup_store_catch_up(struct checkup *checkup, bool *enough, struct error *error);
/* Judges every slot of a store's replicas against its directory, which must be loaded. A repair
 * also gives a whole copy to each replica that is wrong. */
MUST_USE status checkup_store(struct checkup *checkup, struct error *error);
