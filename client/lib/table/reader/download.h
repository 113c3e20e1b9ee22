/* Reads the whole of a small table, in place of querying it, and keeps it in the cache. Nothing
 * that this does depends on a key. */
#pragma once

#include "client/lib/table/reader/discovery.h"

/* Replaces the content of `slots` with all of the table's, each authentic. The table must be one
 * that manifest_is_downloaded. `*slow` is the set of daemons that get no grace period, and is
 * updated. `*moved` is set if it fails because daemons are at another revision. Daemons that fail
 * or lie are named in notices. ERR_CORRUPT if some slot is authentic in no answer. */
MUST_USE status download_table(const struct discovery *discovery, uint32_t *slow, bool *moved,
                               struct buffer *slots, struct error *error);
