#pragma once

#include "client/lib/upkeep/checkup.h"

/* Checks the signature of every slot of a table's replicas. A repair also stages the right content
 * for each slot that is wrong. */
MUST_USE status checkup_table(struct checkup *checkup, struct error *error);
/* Signs the table's manifest anew if a daemon was moved, or if readers must drop their hints. */
MUST_USE status checkup_table_relabel(struct checkup *checkup, struct error *error);
