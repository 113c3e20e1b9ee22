/* A directory's pages in memory, each under its first slot. It checks no length, stamp or hash, so
 * whatever is put on it has passed authentication. */
#pragma once

#include "client/lib/directory/directory.h"

/* It starts as zeros but for `end`. */
struct shelf {
    struct buffer pages; /* a buffer for each slot */
    uint64_t end;        /* of the store, where the next page is written */
    struct spans written;
    struct directory *saving;
};

void shelf_free(struct shelf *shelf);
void shelf_put(struct shelf *shelf, uint64_t slot, struct slice page);
/* NULL if no page starts in that slot. */
const struct buffer *shelf_find(const struct shelf *shelf, uint64_t slot);

/* An empty directory that loads its pages from the shelf. */
struct directory shelf_directory(struct shelf *shelf);
/* Adds a page to the shelf `context`, and appends its reference. */
MUST_USE status shelf_write(void *context, struct slice page, struct buffer *reference,
                            struct error *error);
/* Does head_save. The pages that it gives up stay, and so do their slots. */
MUST_USE status shelf_save(struct shelf *shelf, struct directory *directory, struct buffer *root,
                           struct error *error);
