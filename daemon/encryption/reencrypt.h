/* The arithmetic of a rotation: puts a batch of runs through the scheme's update function, Upd in
 * the paper, on several threads, and extends the rotation's digest. */
#pragma once

#include <stdatomic.h>

#include "common/ue/ue.h"
#include "daemon/storage/storage.h"

struct batch {
    struct view *source;
    const struct ue_scheme *scheme;
    const uint8_t *token;
    unsigned threads;
    size_t runs;
    uint8_t *out; /* receives the updated runs */
    /* Unless NULL, is called once while the batch is computed, on a thread of its own. */
    void (*meanwhile)(void *context);
    void *context;
    _Atomic uint64_t *progress;   /* grows by one for each slot */
    const atomic_bool *cancel[2]; /* setting either flag ends the batch early */

    /* Results. */
    bool cancelled;
    uint64_t nanoseconds; /* how long the computing took */
};

/* Updates the runs at the cursor and, unless it fails or is cancelled, moves the cursor past them.
 * The digest does not depend on how the runs are split among batches or threads. */
MUST_USE status reencrypt_batch(struct batch *batch, struct cursor *cursor, struct error *error);
/* The fewest runs that keep `threads` busy. */
size_t reencrypt_least_runs(size_t slot_bytes, unsigned threads);
