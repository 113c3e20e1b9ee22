/* The stored form of an entry, less its name. */
#pragma once

#include "client/lib/directory/items.h"
#include "client/lib/local/entry.h"

MUST_USE status entry_pack(const struct listing *listing, const struct entry *entry,
                           struct buffer *out, struct error *error);
/* Appends an entry to `listing`, from bytes that may be hostile. */
MUST_USE status entry_unpack(struct listing *listing, char *name, struct slice value,
                             struct error *error);

/* These two are the parts that format 1 shares. */

/* Reads the type, the mode, the time and the epoch. False if they are out of range. */
bool entry_take_fields(struct entry *entry, struct reader *in);
/* Appends an entry, provided that it comes after the last one, and under no file or link. */
MUST_USE status entry_append(struct listing *listing, const struct entry *entry,
                             struct error *error);
