/* A scan of a store's replicas, with each stretch inspected against the directory. */
#pragma once

#include "client/lib/encryption/inspection.h"
#include "client/lib/store/scan.h"
#include "client/lib/store/store.h"

struct store_scan {
    /* Unless NULL, is called for each stretch, once `inspection` has judged it. */
    status (*take)(void *context, const struct stretch *stretch, struct error *error);
    void *context;
    bool with_zeros; /* also reads the stretches that have been discarded */
    /* Unless NULL, just these slots are read, and the caller has filled the expectation. */
    const struct spans *just;

    /* The results. The expectation is of every slot, and comes out with each extent pinned or
     * marked as lost. */
    struct expectation expectation;
    struct spans lost; /* slots of users' data that no replica had */

    struct inspection *inspection;
    struct store *store;
    uint32_t daemons;
};

/* `scan` starts as zeros but for its first four fields, and is freed even after a failure. */
MUST_USE status store_scan_run(struct store_scan *scan, struct store *store, uint32_t daemons,
                               const char *task, struct error *error);
void store_scan_free(struct store_scan *scan);
