/* What the owner is told when no daemon has some slots of a store. */
#pragma once

#include "client/lib/upkeep/checkup.h"

/* Names the files that are hit, and adds to the checkup's `lost` what earlier repairs gave up. It
 * also warns of data that has no hashes, which no checkup can vouch for. */
MUST_USE status store_losses_list(struct checkup *checkup, struct error *error);
/* Advice for the end of an error message. */
const char *store_losses_remedy(const struct checkup *checkup);
