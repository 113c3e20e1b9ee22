/* Whether the daemons hold what recovery needs, and whom they take for the owner. */
#pragma once

#include "client/lib/replication/survey.h"

/* From best to worst. */
enum coverage {
    COVERAGE_OK,
    COVERAGE_NONE,    /* the record has no recovery key */
    COVERAGE_UNKNOWN, /* the daemon did not say */
    COVERAGE_PARTIAL, /* it lacks the recovery key, or a sound escrow */
    COVERAGE_FOREIGN  /* it has a recovery key that is not the record's */
};

/* Gives the worst coverage among the daemons. If that is worse than COVERAGE_NONE, `why` explains
 * it. */
enum coverage coverage_judge(const struct survey *survey, struct error *why);
/* Fails unless each of `daemons` names `owner` as the owner. */
MUST_USE status coverage_require_owner(const struct survey *survey, uint32_t daemons,
                                       const uint8_t owner[KEY_BYTES], struct error *error);
/* Sends the record's recovery key, if it has one, and a fresh escrow to each daemon
 * that is in step and will take them. */
MUST_USE status coverage_renew(const struct survey *survey, struct error *error);
