/* The paper's compromised entries, in terms of a store's files or an array's slots. */
#pragma once

#include "client/lib/directory/directory.h"
#include "client/lib/drill/journal.h"

/* What has leaked, and what follows from it. `marks` has a byte for each epoch, and firewalls_find
 * has already set ISMR_EXPOSED in them. */
struct breach {
    const uint8_t *marks;
    uint64_t last_exposed; /* 0 if no epoch is */
    uint64_t last_image;   /* the latest exposed epoch of which a whole copy leaked, or 0 */
    const Ismr__DrillJournal *journal; /* none of its events is later than `marks` goes */
};

/* Appends an ismr_exposed for each compromised file, which borrows its name from `listing`. */
MUST_USE status entries_of_files(struct directory *directory, const struct breach *breach,
                                 struct listing *listing, struct buffer *entries,
                                 struct error *error);
/* Appends one for each compromised slot. An array does not record when a slot was written, so any
 * written slot may have been there when a leak happened. */
MUST_USE status entries_of_array(struct directory *directory, const struct breach *breach,
                                 struct buffer *entries, struct error *error);
