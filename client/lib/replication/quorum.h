/* Which daemons a command goes on with. Without a quorum that is all of them. With one, a daemon in
 * trouble is left out for the rest of the command, as long as that many remain. */
#pragma once

#include "client/lib/replication/memory.h"

/* The record's servers, but for those that have been left out. */
uint32_t quorum_members(const struct memory *memory);
/* Whether enough members would remain without `daemons`. */
bool quorum_can_spare(const struct memory *memory, uint32_t daemons);
/* Leaves out a daemon that can be spared, and says so in a notice unless that has been done. */
void quorum_leave_out(struct memory *memory, unsigned daemon, const struct error *reason);
/* Leaves out `daemons` for what the survey has found wrong with them, or fails with that if they
 * cannot be spared. */
MUST_USE status quorum_do_without(struct memory *memory, uint32_t daemons, struct error *error);
/* Gives the failure in `error`, of a daemon that cannot be spared, with a word on any quorum. */
MUST_USE status quorum_shortfall(const struct memory *memory, struct error *error);

/* Tells the connections which daemons are of use by the survey, so that they wait only briefly for
 * any other. */
void quorum_ration_waits(const struct memory *memory);
/* Notes the quorum in the record, so that escrows tell a recovery how many daemons it must hear. */
void quorum_note_use(struct memory *memory);
