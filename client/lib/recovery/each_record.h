/* What the commands on keys have in common. */
#pragma once

#include "client/lib/home/keyring.h"
#include "client/lib/home/recovery_key.h"

/* The outcome of a job on many stores and tables, which goes on past a failure. */
struct outcome {
    struct observer *observer;
    unsigned failures;
    struct error first;
};

/* Notes a failure. All but the first become notices. */
void outcome_add(struct outcome *outcome, const char *name, const struct error *failure);
/* The first failure, if any, followed by `advice`. */
MUST_USE status outcome_result(const struct outcome *outcome, const char *advice,
                               struct error *error);

typedef status chore_fn(void *context, const char *name, struct error *error);
/* Does a chore for each record, and gives outcome_result. One never finished is no failure. */
MUST_USE status chores_run(struct home *home, chore_fn *chore, void *context, const char *advice,
                           struct error *error);

/* Leaves `key` wiped if `path` is NULL. */
MUST_USE status recovery_key_read(struct recovery_key *key, const char *path, struct error *error);
/* Makes a file of the user's durably, with mode 0600. It touches no other, and replaces none. */
MUST_USE status key_file_create(const char *path, const struct buffer *content,
                                struct error *error);
