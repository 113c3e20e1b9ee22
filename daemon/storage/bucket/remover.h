/* Deletes blobs from the bucket in batches, each after a renewal of the claim. A batch that fails
 * is tried again until the daemon stops, and the next start finds what is left as garbage. Any
 * thread may call these. */
#pragma once

#include "daemon/storage/bucket/cache.h"
#include "daemon/storage/bucket/claim.h"

/* It starts as zeros. */
struct remover {
    struct claim *claim;
    struct cache *cache;
    pthread_t thread;
    bool started;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t changed;
    struct buffer names; /* that wait, in BLOB_NAME_BYTES each. A batch stays until it is done */
    uint64_t due_ms;
    bool busy;    /* a thread is deleting a batch */
    bool failing; /* the last batch in the background failed */
    bool stopping;
};

MUST_USE status remover_open(struct remover *remover, struct claim *claim, struct cache *cache,
                             struct error *error);
/* Tries once more to delete what waits. */
void remover_close(struct remover *remover);

/* The blob will be deleted within a few seconds. */
MUST_USE status remover_add(struct remover *remover, const char *name, struct error *error);
/* Deletes the blobs of that folder that wait. */
MUST_USE status remover_sync(struct remover *remover, const char *folder, struct error *error);
