/* Where the runs of one state of a volume lie. It keeps their segments mapped or, if those are
 * remote, in the bucket. */
#pragma once

#include <stdlib.h>

#include "daemon/storage/meta.h"
#include "daemon/storage/portions.h"

struct snapshot {
    atomic_uint references;
    struct shared_meta *meta;
    struct segments segments;
    bool remote; /* it then has `portions` in place of `runs`, and is a viewer of each segment */
    struct portion_list portions;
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
        FOR_SEGMENTS(segment, &(*snapshot)->segments)
        segment->viewers -= (*snapshot)->remote;
        portion_list_free(&(*snapshot)->portions);
        segments_free(&(*snapshot)->segments);
        free(*snapshot);
    }
    *snapshot = NULL;
}
