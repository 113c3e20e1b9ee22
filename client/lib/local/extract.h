/* Recreates entries on the local disk. */
#pragma once

#include "client/lib/local/entry.h"
#include "client/lib/observer.h"

struct extraction;

struct extract_options {
    bool merge;   /* a tree may go into one that exists */
    bool archive; /* hard links are restored and, for root, owners */
};

/* `listing` is sorted, has only `name` or what lies under it, and outlives the extraction.
 * target.h says what `target` may be. What cannot be replaced there is refused now.
 * `*extraction` starts as NULL, and is ended even after a failure. */
MUST_USE status extraction_begin(struct extraction **extraction, const struct listing *listing,
                                 const char *name, const char *target,
                                 struct extract_options options, struct observer *observer,
                                 struct error *error);
/* Whether the caller must write that entry's bytes. It need not if the entry is to be a hard link
 * to another. */
bool extraction_wants(const struct extraction *extraction, size_t entry);
/* Writes bytes of a file. They may come in any order, and those that never come are holes. */
MUST_USE status extraction_write(struct extraction *extraction, size_t entry, uint64_t offset,
                                 const uint8_t *data, size_t length, struct error *error);
/* Gives each file its size, makes the links, sets modes and times, and durably moves it all into
 * place. */
MUST_USE status extraction_finish(struct extraction *extraction, struct error *error);
/* Removes whatever was not moved into place, and frees `*extraction`. Suits SCOPED. */
void extraction_end(struct extraction **extraction);
