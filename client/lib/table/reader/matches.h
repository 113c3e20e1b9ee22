/* The entries found for each key of a lookup, held back until all of them are authentic. */
#pragma once

#include "client/lib/observer.h"
#include "client/lib/table/format/key_derivation.h"

/* A key whose entries may lie elsewhere, or be spelled so that we cannot tell them, because the
 * publisher's utf8proc is not ours. */
struct doubt {
    size_t key;         /* its position, from 1; 0 if there is no such key */
    uint32_t character; /* over which the two may disagree */
};

/* All zeros is empty. */
struct matches {
    struct buffer counts; /* a size_t for each key so far */
    struct buffer bodies; /* each after its size */
    struct buffer values, text;
    struct doubt partial, unanswered; /* the first with, and without, a row spelled as asked */
};

/* Adds the next key's entries, out of its window's rows, which are left scrambled. `key` is the
 * normal form of `asked`. */
MUST_USE status matches_add(struct matches *matches, const struct manifest *manifest,
                            ismr_text asked, const struct buffer *key,
                            const struct key_secret *secret, uint8_t *window, struct error *error);
/* ERR_INVALID if a key's miss could be false, and a notice if its rows could be incomplete. That
 * depends on the keys, so ask only once the daemons can no longer see what comes of it. */
MUST_USE status matches_vouch(const struct matches *matches, const struct manifest *manifest,
                              struct observer *observer, struct error *error);
/* Calls back for each key added, as `keys` spell them. */
MUST_USE status matches_report(struct matches *matches, const struct manifest *manifest,
                               const char *const *keys, ismr_match_fn *callback, void *context,
                               struct error *error);
/* Leaves it empty. */
void matches_free(struct matches *matches);
