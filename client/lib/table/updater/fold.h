/* Folds changes into the rows that they belong to, and leaves all other rows as they are. */
#pragma once

#include "client/lib/table/updater/changes.h"

/* All zeros is empty. */
struct fold {
    struct journal_draft journal; /* the changes that found no room in their rows */
    struct buffer numbers;        /* of the rows that are rewritten, as uint32_t, ascending */
    struct buffer slots;          /* those rows, signed */
    int64_t added_rows;           /* how many more entries the rows hold than before */
};

/* Reads the rows from the daemons, rewrites them, and signs the draft's manifest. Entries that are
 * replaced or deleted always go. `*done` is false, and the draft unsigned, if the table must be
 * laid out anew: it cannot change in place, or more than `most_left` bytes would stay in the
 * journal. */
MUST_USE status fold_make(struct fold *fold, struct changes *changes, size_t most_left, bool *done,
                          struct error *error);
MUST_USE status fold_upload(const struct fold *fold, size_t slot_bytes, struct change *change,
                            struct error *error);
void fold_free(struct fold *fold);
