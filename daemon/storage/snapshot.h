/* Where the runs of one state of a volume lie in memory. It keeps their segments mapped. */
#pragma once

#include <stdlib.h>

#include "daemon/storage/meta.h"
#include "daemon/storage/segments.h"

struct snapshot {
    atomic_uint references;
    struct shared_meta *meta;
    struct segments segments;
    size_t count;
    struct mapped_run {
        uint64_t number;
        const uint8_t *data;
    } runs[]; /* those that are not all zeros, in order */
};

/* Drops a reference, unless `*snapshot` is NULL, and clears it. Suits SCOPED. */
static inline void snapshot_drop(struct snapshot **snapshot)
{
    if (*snapshot && --(*snapshot)->references == 0) {
        meta_drop(&(*snapshot)->meta);
        segments_free(&(*snapshot)->segments);
        free(*snapshot);
    }
    *snapshot = NULL;
}
