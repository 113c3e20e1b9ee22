/* Decrypts and judges the copies that daemons served of some consecutive slots of a store.
 *
 * Everything that a daemon serves is decrypted here and nowhere else, so that no noisy or failed
 * slot escapes trust_report. A slot passes if its seal, its stamp, and the hash of every extent in
 * it are right. Only extents that lie wholly in the slots under inspection can be checked. */
#pragma once

#include "client/lib/encryption/ue_client.h"
#include "client/lib/integrity/expectation.h"
#include "client/lib/integrity/trust.h"

struct inspection;

/* The slots to inspect at a time, of `needed` in all: a whole number of groups, or all of them. */
size_t inspection_capacity(const struct record *record, uint64_t needed);

/* `expectation` is tidy and outlives the inspection. If it is NULL, only the seals are checked. */
MUST_USE status inspection_open(struct inspection **inspection, struct memory *memory,
                                struct trust *trust, struct expectation *expectation,
                                size_t capacity, struct error *error);
/* Frees `*inspection`, if it is not NULL. Suits SCOPED. */
void inspection_close(struct inspection **inspection);

/* Drops the earlier copies, and turns to these slots. */
MUST_USE status inspection_begin(struct inspection *inspection, uint64_t first, size_t count,
                                 struct error *error);

struct served {
    /* The daemon, or those whose answers were combined. 0 for a mere candidate in the decoding of
     * a private read, for which nobody is blamed. */
    uint32_t daemons;
    bool latest;          /* it is under the key that the record's rotation leads to, if any */
    bool outdated;        /* it missed changes, so an authentic slot of old content is no fault */
    bool plain;           /* the daemon knows which slots it served: this is no private read */
    const uint8_t *slots; /* in place until the next inspection_begin */
    size_t count;         /* less than was asked if the copy ends early */
};

/* What a daemon that has reported its state serves. */
struct served served_by(const struct survey *survey, unsigned daemon, const uint8_t *slots,
                        size_t count);
/* Decrypts one more copy. Bytes that an earlier copy has too cost nothing. */
MUST_USE status inspection_add(struct inspection *inspection, struct served served,
                               struct error *error);
/* inspection_add in two halves. Between them other threads decrypt, and the caller may do anything
 * that leaves the inspection and the served slots alone. Closing the inspection also waits. */
MUST_USE status inspection_start_adding(struct inspection *inspection, struct served served,
                                        struct error *error);
MUST_USE status inspection_await(struct inspection *inspection, struct error *error);
/* Whether the daemon has said of some slot in hand that it is spoilt. */
bool inspection_is_rotten(const struct inspection *inspection, unsigned daemon);
/* Judges the copies so far, and reports each that is at fault. Gives the verdict on the worst slot,
 * taking each from its best copy. More copies may be added and judged afterwards. */
enum verdict inspection_judge(struct inspection *inspection);

/* The rest come after inspection_judge. `index` counts from the first slot under inspection. */

/* The slot from the best copy, or NULL if none passed. Use its data only if the other slots of its
 * extents passed too. */
const struct slot *inspection_best(const struct inspection *inspection, size_t index);
enum verdict inspection_verdict(const struct inspection *inspection, unsigned daemon, size_t index);
/* The daemons whose copies of the slot have the same bytes as this daemon's, itself included. */
uint32_t inspection_equals(const struct inspection *inspection, unsigned daemon, size_t index);
/* In the expectation, pins the extents that passed, and marks the others as lost. */
void inspection_pin(struct inspection *inspection);
