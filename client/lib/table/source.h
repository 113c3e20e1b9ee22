/* What a reader knows of a table before asking its daemons. */
#pragma once

#include "client/lib/home/keyring.h"
#include "client/lib/table/descriptor.h"

/* `table` is a descriptor, the name of a table in this home, or the path of a descriptor.
 * `*version` receives the version that the home has published, or else 0. */
MUST_USE status source_resolve(struct home *home, const char *table, struct descriptor *descriptor,
                               uint64_t *version, struct error *error);

/* Raises `*version` to the highest that this home has seen of the table, and records it durably. */
MUST_USE status source_seen(struct home *home, const struct descriptor *descriptor,
                            uint64_t *version, struct error *error);
