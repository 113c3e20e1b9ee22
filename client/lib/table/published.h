/* The manifest of the version that a table's owner has published, as the record keeps it. */
#pragma once

#include "client/lib/home/record.h"
#include "client/lib/table/format/manifest.h"

/* Fills an empty manifest from the record's `now.label`. Free it even after a failure. */
MUST_USE status table_open_manifest(struct manifest *manifest, const struct record *record,
                                    struct error *error);

/* Signs `now.label` anew at the same version, with the record's present servers and one more in
 * `moves`. Of a version's labels, readers follow the servers of the one with the most moves. */
MUST_USE status table_relabel(struct record *record, struct error *error);

/* Refuses a --quorum that is too few daemons for a lookup. Readers who have seen a version refuse
 * the one before it, so those who commit it must be enough. */
MUST_USE status table_check_quorum(const struct manifest *manifest, unsigned quorum,
                                   struct error *error);
