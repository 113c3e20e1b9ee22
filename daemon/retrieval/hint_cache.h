/* Serves Hint requests. A hint is built when it is first asked for, and then kept in memory, within
 * --hint-memory. For the event loop alone. */
#pragma once

#include "daemon/retrieval/matrix.h"

/* All zeros is an empty cache. */
struct hint_cache {
    LIST_HEAD(, hint) hints; /* the newest first */
};

/* A `check_` and `serve_` pair, as daemon/memory/reads.h describes. */
MUST_USE status check_hint(struct hint_cache *cache, struct request *request, size_t *reply_bytes);
void serve_hint(struct hint_cache *cache, struct request *request);

/* The CRC-64 of a matrix's hint, or 0 unless that is in the cache. It goes with each answer, so
 * that a reader can tell that their hint is out of date without reacting to the row that they asked
 * for. */
uint64_t hint_cache_checksum(struct hint_cache *cache, const struct matrix *matrix);
/* Frees the hints that are out of date, and gives the bytes that the rest take. Call it at each
 * tick, since it also starts hints that were waiting for room. With `all`, which is for when no job
 * is left, it frees every hint. */
uint64_t hint_cache_prune(struct hint_cache *cache, bool all);
