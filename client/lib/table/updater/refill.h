/* Brings daemons that have missed versions of a table up to date, so that an update can go on. */
#pragma once

#include "client/lib/replication/memory.h"

/* For a memory's `refill`. A daemon that has missed only updates in place gets the rows that those
 * rewrote, and any other the whole table. */
MUST_USE status table_refill(struct memory *memory, uint32_t daemons, struct error *error);
