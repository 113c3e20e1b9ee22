/* Chooses how to read a store privately. Daemons see the choice, so it may depend only on sizes
 * that they are allowed to learn. */
#pragma once

#include "client/lib/home/record.h"
#include "common/pir/pir.h"

struct plan {
    const struct pir_scheme *scheme; /* NULL to download everything */
    struct pir_shape shape;
    uint64_t matrix_slots;
    /* A unit is what is fetched and authenticated together: either one row that holds `unit_slots`
     * slots, or one slot that is cut into `unit_rows` rows. The other count is 1. */
    uint64_t unit_slots, unit_rows;
    uint64_t units; /* how many are fetched */
    double cost;    /* the bytes moved, and the daemons' work as the bytes that take as long */
};

/* The cheapest plan for `count` slots, which are `scattered` or else may be consecutive from any
 * start. The matrix has `matrix_slots`. `privacy` is the name of a scheme, or "auto". That takes no
 * `recent` scheme if there are `old_daemons`. */
MUST_USE status plan_choose(struct plan *plan, const struct record *record, uint64_t matrix_slots,
                            const char *privacy, uint64_t count, bool scattered, bool old_daemons,
                            struct error *error);
