/* What a daemon derives from a whole matrix: a hint for clients, or a packing for itself. Each is
 * built when it is first needed, and kept until the slots change. A table's packing is a mapped
 * file. The rest lie in the heap, and give way to each other within --hint-memory. A store may also
 * have one packing that is too large for that, in a temporary file. For the event loop alone. */
#pragma once

#include "daemon/retrieval/matrix.h"

/* All zeros is an empty cache. */
struct derived_cache {
    LIST_HEAD(, derived) list; /* the newest first */
};

/* Refuses the request if the matrix's hint or packing could never fit. */
MUST_USE status derived_check(struct request *request, const struct matrix *matrix);
/* The matrix's hint or packing, or NULL unless that is ready. */
struct derived *derived_find(struct derived_cache *cache, const struct matrix *matrix);
/* As derived_find. But with NULL it has taken the request over, and will either refuse it or have
 * it retried when the building ends. */
struct derived *derived_obtain(struct derived_cache *cache, struct request *request,
                               const struct matrix *matrix);

/* Only a packing_visit may read a packing's data. */
const uint8_t *derived_data(const struct derived *derived);
/* A hint's CRC-64, or 0 for a packing or NULL. It goes with each answer, so that a reader can tell
 * that their hint is out of date without reacting to the row that they asked for. */
uint64_t derived_checksum(const struct derived *derived);

/* A hold keeps the data in place, for jobs to read. Both accept NULL. */
struct derived *derived_hold(struct derived *derived);
void derived_release(struct derived *derived);
/* Has later requests load or build it afresh, because it may be damaged. Accepts NULL. */
void derived_retire(struct derived *derived);

/* Frees what is out of date, and gives the bytes that the rest take in the heap. Call it at each
 * tick, since it also starts what was waiting for room. With `all`, which is for when no job is
 * left, it frees everything. */
uint64_t derived_prune(struct derived_cache *cache, bool all);
