/* The transactions by which changes and rewrites alter a volume.
 *
 * A function that takes `Ismr__Meta **meta` is given the volume's present meta record. If it stores
 * a new one, it points `*meta` at a copy of that, and the caller frees both. */
#pragma once

#include "daemon/storage/volume.h"
#include "proto/disk.pb-c.h"

/* The generation of the runs in a new volume. */
#define FIRST_GENERATION 1

/* A change in place keeps its runs in the volume's next generation until staging_commit. */
MUST_USE status staging_write_in_place(struct volume *volume, const Ismr__Meta *meta,
                                       const Ismr__Write *const *writes, size_t count,
                                       struct error *error);
/* Also sets aside the disk space that staging_commit will need. */
MUST_USE status staging_prepare_in_place(struct volume *volume, Ismr__Meta **meta,
                                         const uint8_t *change, const Ismr__State *next,
                                         struct error *error);
MUST_USE status staging_commit(struct volume *volume, Ismr__Meta **meta, struct error *error);
/* Removes whatever a change in place has staged or prepared. */
MUST_USE status staging_discard(struct volume *volume, Ismr__Meta **meta, struct error *error);
/* Stores a table's confirmation in the meta record. */
MUST_USE status staging_confirm(struct volume *volume, Ismr__Meta **meta,
                                ProtobufCBinaryData confirmation, struct error *error);

/* A replacement has a volume to itself, which nobody reads, so its runs need no commit. */
MUST_USE status staging_write_replacement(struct volume *volume, const Ismr__Meta *meta,
                                          const Ismr__Write *const *writes, size_t count,
                                          struct error *error);
/* `replaced` is the meta record of the memory that is to be replaced, or NULL for a new memory. */
MUST_USE status staging_prepare_replacement(struct volume *volume, Ismr__Meta **meta,
                                            const Ismr__Meta *replaced, const Ismr__State *next,
                                            struct error *error);

/* For a rewrite: stores `count` whole runs, from run `first` on, together with `meta`. */
MUST_USE status staging_append(struct volume *volume, const Ismr__Meta *meta, uint64_t first,
                               uint64_t count, const uint8_t *runs, struct error *error);
