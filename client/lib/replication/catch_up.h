/* Surveys that also bring lagging daemons up to date. A daemon lags if the client was interrupted,
 * or the daemon was away, between the journalling of a change and its Commit.
 *
 * Only a change that the record names is committed: a daemon's word is never enough. A command that
 * only glances at the record, and has no lock, only surveys. */
#pragma once

#include "client/lib/replication/memory.h"

#define EVERY_DAEMON MAX_SERVERS

/* Asks all daemons, and returns once `enough` are STANDING_OK or none is left to wait for. If one
 * is known to lag, all get a moment more to answer. A table's version is confirmed once the last
 * has caught up. Fails only if the caller cancels. */
MUST_USE status catch_up_survey(struct memory *memory, unsigned enough, struct error *error);
/* Takes in the reports that catch_up_survey did not need, until `enough` are STANDING_OK. */
MUST_USE status catch_up_wait(struct memory *memory, unsigned enough, struct error *error);

/* The next four are for a command that holds the record exclusively. They go by the survey that it
 * has begun, if there is one. */

/* Begins a survey, and waits for nobody unless a daemon is known to lack a Commit. */
MUST_USE status catch_up_start(struct memory *memory, struct error *error);
/* Waits for the survey, and copies to each daemon that has missed something what it lacks. */
MUST_USE status catch_up_refill(struct memory *memory, struct error *error);
/* Does that, and then fails, saying what to do, unless all daemons are STANDING_OK, or a quorum is.
 * The rest are left out. One that has seen another keyring's work makes it fail in any case. */
MUST_USE status catch_up_require(struct memory *memory, struct error *error);
/* As catch_up_require, before a change that replaces the whole memory. Daemons that have missed
 * something can join that as they are, and `*outdated` receives them. */
MUST_USE status catch_up_admit(struct memory *memory, uint32_t *outdated, struct error *error);

/* Surveys every daemon and brings it up to date, although the record is not locked. This is for
 * recovery, whose record may come from an escrow and have no place in the keyring yet. */
MUST_USE status catch_up_unlocked(struct memory *memory, struct error *error);
