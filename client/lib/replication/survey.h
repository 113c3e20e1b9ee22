/* Asks the daemons where they stand, and judges their reports against the record. */
#pragma once

#include "client/lib/replication/replicas.h"

#define EVERY_DAEMON MAX_SERVERS

/* Asks all, and returns once `enough` are STANDING_OK or none is left to wait for. A daemon that
 * has yet to commit a journalled change is told to and, if one is known to lag, all get a moment
 * more to answer. A table's version is confirmed once the last has caught up. Fails only if the
 * caller cancels. */
MUST_USE status survey_start(struct replicas *replicas, unsigned enough, struct error *error);
/* Waits on for the reports that survey_start did not need. */
MUST_USE status survey_wait(struct replicas *replicas, unsigned enough, struct error *error);

/* The daemons that have this standing. */
uint32_t survey_select(const struct replicas *replicas, enum standing standing);
/* The daemons whose report shows that they have committed `snapshot`. */
uint32_t survey_committers(const struct replicas *replicas, const struct snapshot *snapshot);
/* Fails, saying what is wrong and what to do, if `daemons` is not empty. */
MUST_USE status survey_complain(const struct replicas *replicas, uint32_t daemons,
                                struct error *error);
/* Takes a survey, and complains of any daemon that is not STANDING_OK. */
MUST_USE status survey_require_all(struct replicas *replicas, struct error *error);
