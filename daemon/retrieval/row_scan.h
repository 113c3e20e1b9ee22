/* The arithmetic of a scan: puts a stretch of a view's rows through a retrieval scheme, on several
 * threads. The rows are read where storage has them, with no copy. */
#pragma once

#include "common/pir/pir.h"
#include "daemon/base/activity.h"
#include "daemon/storage/sharing.h"

struct row_scan {
    const struct view *view;
    bool live; /* as for view_find_runs */
    const struct pir_scheme *scheme;
    struct pir_shape shape;
    unsigned threads;
    struct activity *activity; /* every thread enters it; may be NULL */
    /* `count` queries, and the sums that they add to. With NULL `queries`, the one sum is the
     * hint. */
    const uint8_t *const *queries;
    uint8_t *const *sums;
    size_t count;
};

/* Adds to the sums what the rows of `runs` runs contribute, from run `first` on. */
MUST_USE status row_scan_add(const struct row_scan *scan, uint64_t first, size_t runs,
                             struct error *error);
/* The same for `count` runs of a loader's batch, wherever they lie in the matrix. It needs no view.
 */
MUST_USE status row_scan_add_loaded(const struct row_scan *scan, const struct loader *loader,
                                    size_t first, size_t count, struct error *error);
/* The same for `count` of a packing's extra rows, from the one numbered `first` on. It needs no
 * view. ERR_CORRUPT if the packing is unreadable. */
MUST_USE status row_scan_add_extra(const struct row_scan *scan, const uint8_t *packing,
                                   uint64_t first, uint64_t count, struct error *error);
/* How many runs give each thread some milliseconds of work on that many queries. */
uint64_t row_scan_piece_runs(size_t run_bytes, size_t row_bytes, size_t queries, unsigned threads);
