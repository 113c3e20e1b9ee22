/* Jobs that go through many stores and tables, and carry on past a failure. */
#pragma once

#include "client/lib/home/home.h"

/* The failures so far. It starts as zeros but for `observer`. */
struct outcome {
    struct observer *observer;
    unsigned failures;
    struct error first;
};

/* Notes a failure on the store or table `name`. All but the first become notices. */
void outcome_add(struct outcome *outcome, const char *name, const struct error *failure);
/* The first failure, if there was one, followed by `advice` unless that is NULL. */
MUST_USE status outcome_result(const struct outcome *outcome, const char *advice,
                               struct error *error);

typedef status record_job(void *context, const char *name, struct error *error);
/* Does `job` for each record in the keyring, and gives outcome_result. ERR_NOT_FOUND from the job
 * is not counted: it means a store or table whose creation never finished, and which holds nothing.
 */
MUST_USE status each_record(struct home *home, record_job *job, void *context, const char *advice,
                            struct error *error);
