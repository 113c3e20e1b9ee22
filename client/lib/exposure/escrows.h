/* What a leaked recovery key opens: the escrows of a store's keys that its daemons keep. */
#pragma once

#include "client/lib/ismr.h"

/* `marks` says which copies and tokens leaked from daemons, in the epochs that `recovery` names.
 * Adds ISMR_ESCROW_OPENED to each epoch whose key the recovery key then yields, and
 * ISMR_DATA_LEAKED to those in which its holder could read the store from the daemons. */
void escrows_open(uint8_t *marks, const ismr_recovery_leak *recovery);
