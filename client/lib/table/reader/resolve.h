/* Finds the descriptor of the table that a reader names. */
#pragma once

#include "client/lib/home/home.h"
#include "client/lib/table/format/descriptor.h"

/* `table` is a descriptor, the name of a table in this home, or the path of a descriptor.
 * `*version` receives the version that the home has published, or else 0. */
MUST_USE status table_resolve(struct home *home, const char *table, struct descriptor *descriptor,
                              uint64_t *version, struct error *error);
