/* DIR/claim: which claims in the bucket are this directory's own. It is text:
 *
 *     ismrd claim 2
 *     won COUNT
 *     run RUN COUNT      for each process that may have written a later claim, with its last count
 */
#pragma once

#include "daemon/storage/reserve.h"

#define CLAIM_FILE "claim"
#define MOST_RUNS_NOTED 32

struct claim_record {
    uint64_t won; /* the count of the last claim that was won, or 0 */
    size_t count;
    struct noted_run {
        uint64_t run, last;
    } runs[MOST_RUNS_NOTED]; /* the oldest comes first */
};

/* An absent file gives an empty record. */
MUST_USE status claim_record_load(struct claim_record *record, const char *directory,
                                  struct error *error);
/* Durable on success. It may use the reserve, since a removal needs a claim. */
MUST_USE status claim_record_save(const struct claim_record *record, const char *directory,
                                  struct reserve *reserve, struct error *error);
MUST_USE status claim_record_remove(const char *directory, struct error *error);

/* Notes that `run` is about to write a claim, and gives its count, which is higher than any yet. */
uint64_t claim_record_advance(struct claim_record *record, uint64_t run);
bool claim_record_owns(const struct claim_record *record, uint64_t run, uint64_t count);
