/* The parts of a daemon or a worker that keeps its segments in a bucket. */
#pragma once

#include "daemon/storage/bucket/fetcher.h"
#include "daemon/storage/bucket/remover.h"

struct remote {
    struct bucket bucket;
    struct cache cache;
    struct fetcher fetcher;
    uint64_t segment_bytes; /* the likely size of a blob, until one has been fetched */

    /* Only a daemon has these two. Without them, nothing is deleted from the bucket. */
    bool has_claim;
    struct claim claim;
    struct remover remover;
};

/* Checks --storage and the environment, and touches neither the disk nor the bucket. `*remote`
 * starts as NULL, and is closed even after a failure. It borrows `counters`. */
MUST_USE status remote_open(struct remote **remote, const struct options *options,
                            struct counters *counters, struct error *error);
/* Empties the cache, so the directory must be locked. */
MUST_USE status remote_start(struct remote *remote, const struct options *options,
                             struct error *error);
/* Takes the prefix as claim_open does, and warns if the bucket keeps versions. */
MUST_USE status remote_claim(struct remote *remote, const char *directory, struct reserve *reserve,
                             const uint8_t key[KEY_BYTES], bool has_data, struct error *error);
/* Every blob must be closed and unmapped first. Accepts NULL. */
void remote_close(struct remote *remote);
