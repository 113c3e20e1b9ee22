/* The making of one hint or one packing, a piece at a time. */
#pragma once

#include "daemon/retrieval/division.h"

struct builder {
    /* The caller sets these. */
    struct memory *memory;
    struct matrix matrix; /* whose contents the caller holds */
    bool by_owner;        /* only the owner's hint displaces another that is saved */
    size_t size;
    uint8_t *heap; /* receives the result, and starts on a cache line. NULL to use a file */

    /* These start as zeros. The caller closes the division, the view and the file. */
    struct view view;
    struct division *division; /* of the work, while that is under way on segments in a bucket */
    struct packing_file *file; /* has a packing that is not in the heap */
    bool computing;            /* stays false for a result that came from the disk */
    uint64_t done;             /* the runs of a hint, or the parts of a packing */
    _Atomic uint64_t packed;   /* about how many bytes of a packing are made; for any thread */
    bool complete;
    bool found_saved; /* a hint of these slots is on disk, though perhaps for another matrix */
};

/* Where the result lies, once there is room for it. */
static inline uint8_t *builder_data(const struct builder *builder)
{
    return builder->file ? packing_data(builder->file) : builder->heap;
}

/* Takes a turn at a hint or a packing whose segments are in a bucket, and sets `*done` after the
 * last.
 */
MUST_USE status builder_divide(struct builder *builder, struct activity *activity, bool *done,
                               struct error *error);
