/* The entries found for each key of a lookup, held back until all of them are authentic. */
#pragma once

#include "client/lib/observer.h"
#include "client/lib/table/format/key_derivation.h"

/* A key whose entries may have been missed, because the publisher's utf8proc may normalise it, or
 * one of the table's keys, otherwise than ours does. */
struct doubt {
    size_t key;         /* its position, from 1; 0 if there is no such key */
    uint32_t character; /* one over which the two versions may disagree */
};

/* All zeros is empty. */
struct matches {
    struct buffer counts; /* a size_t for each key so far; SIZE_MAX if it was skipped */
    struct buffer bodies; /* of the matching entries, each after its size */
    struct buffer values, text;
    /* `partial` is the first doubtful key for which a row was found that is spelled as asked, and
     * `unanswered` the first for which none was. */
    struct doubt partial, unanswered;
};

/* Adds the next key's entries, out of the journal or its window's rows, which are left scrambled.
 * `key` is the normal form of `asked`. */
MUST_USE status matches_add(struct matches *matches, const struct manifest *manifest,
                            ismr_text asked, const struct buffer *key,
                            const struct key_secret *secret, uint8_t *window, struct error *error);
/* Passes over the next key, whose rows could not be fetched. matches_report leaves it out. */
MUST_USE status matches_skip(struct matches *matches, struct error *error);
/* Names each key that was skipped in a notice, and fails if there is one. */
MUST_USE status matches_check_skipped(const struct matches *matches, struct observer *observer,
                                      struct error *error);
/* ERR_INVALID if a difference between Unicode versions could make a key's miss false, and a notice
 * if it could make its rows incomplete. The result depends on the keys, so call this only after
 * hanging up on the daemons. */
MUST_USE status matches_check_doubts(const struct matches *matches, const struct manifest *manifest,
                                     struct observer *observer, struct error *error);
/* Calls back with the rows of each key that was added. `keys` are those keys as they were asked. */
MUST_USE status matches_report(struct matches *matches, const struct manifest *manifest,
                               const char *const *keys, ismr_match_fn *callback, void *context,
                               struct error *error);
/* Leaves it empty. */
void matches_free(struct matches *matches);
