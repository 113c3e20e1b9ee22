/* Builds one hint, a piece at a time. A table's hint is also saved on disk, and taken from there
 * when it is next wanted. */
#pragma once

#include "daemon/retrieval/matrix.h"

struct hint_builder {
    /* The caller sets these. */
    struct memory *memory;
    struct matrix matrix;
    struct contents *contents; /* held by the caller */
    uint64_t generation;       /* of the contents when the hint was asked for */
    bool by_owner;             /* only the owner's hint displaces another that is saved */
    uint8_t *data;             /* receives the hint */
    size_t size;

    /* These start as zeros. The caller closes the view. */
    struct view view;
    uint64_t runs_done; /* stays 0 for a hint that came from the disk */
    bool complete;
    bool found_saved; /* a hint of these slots is on disk, though perhaps for another matrix */
};

/* Computes the next piece, or finds the whole on disk. ERR_NOT_FOUND, with no message, if the
 * contents have changed since `generation`. For a worker thread; those that help it enter
 * `activity`. */
MUST_USE status hint_builder_advance(struct hint_builder *builder, struct activity *activity,
                                     struct error *error);
