/* The two ends of a rewrite, whoever does the copying between them.
 *
 * A rewrite claims whole segments, whose live runs fill at most one new one. Once the copies of
 * those runs are durable, it points the index at the ones that no change has touched meanwhile, and
 * removes the old segments. So it needs room for one segment, whatever the size of the memory. */
#pragma once

#include "daemon/storage/portions.h"
#include "daemon/storage/segment_writer.h"

struct move {
    struct run from, to; /* `to` is of zeros if the run has been superseded */
};

struct rewrite {
    struct volume *volume;
    bool lent; /* a worker does the copying */
    uint64_t epoch, promised;
    struct segments sources;
    struct move *moves;
    size_t count;
    uint64_t converted, failed_slots;
    struct segment_writer writer;

    /* Unless it is lent. */
    size_t copied, flushed; /* moves */
    size_t runs_a_thread;
    uint64_t patience_ms; /* what is left of it */

    struct portion_list portions; /* if it is lent */
};

/* These need the volume's `use`. */

/* Sets `*rewrite`, which is closed even after a failure, or an outcome but REWRITE_ADVANCED. */
MUST_USE status rewrite_plan(struct rewrite **rewrite, struct volume *volume, bool lent,
                             enum rewrite_outcome *outcome, struct error *error);
/* Points the index at the new segment, which must be durable. */
MUST_USE status rewrite_commit(struct rewrite *rewrite, struct error *error);
/* Frees its segments for other rewrites, or for volume_collect, and clears `*open`. Accepts NULL.
 */
void rewrite_close(struct rewrite **open);
