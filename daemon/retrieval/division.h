/* Divides a scan, a hint or a packing among a daemon's workers, when the segments are in a bucket,
 * and puts their results together. What a worker fails to do goes to the others, and in the end to
 * the daemon itself. One thread at a time may use a division. */
#pragma once

#include "daemon/retrieval/matrix.h"

/* All that this points to must last until the division is closed. */
struct division_order {
    const struct registry *registry;
    const struct view *view;
    const struct matrix *matrix;
    /* For a scan, as in struct row_scan. The arrays themselves are copied. */
    const uint8_t *const *queries;
    uint8_t *const *sums;
    size_t count;
    /* For a packing, in their place: where it goes, and how many of its bytes are made. */
    uint8_t *packing;
    _Atomic uint64_t *packed;
};

struct division;

/* `*division` starts as NULL, and is closed even after a failure. */
MUST_USE status division_open(struct division **division, const struct division_order *order,
                              struct error *error);
/* Waits for the workers for a moment, or does some of the work, and sets `*done` once all of it is
 * in the sums or the packing. Threads that help enter `activity`. */
MUST_USE status division_advance(struct division *division, struct activity *activity, bool *done,
                                 struct error *error);
/* Calls off what is left. Accepts NULL, and clears `*division`. */
void division_close(struct division **division);
