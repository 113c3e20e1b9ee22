/* Chooses how to read a store privately. The choice is public, so it rests on public sizes alone.
 */
#pragma once

#include "client/lib/home/record.h"
#include "common/pir/pir.h"

struct plan {
    const struct pir_scheme *scheme; /* NULL to download everything */
    struct pir_shape shape;
    /* A unit is what is fetched and authenticated together: one row of some slots, or one slot of
     * some rows. */
    uint64_t unit_slots, unit_rows;
    uint64_t units; /* how many are fetched */
    double bytes;
};

/* The plan that moves the fewest bytes for `count` slots, which are `scattered` or else may be
 * consecutive from any start. `privacy` is "auto" or the name of a scheme. */
MUST_USE status plan_choose(struct plan *plan, const struct record *record, const char *privacy,
                            uint64_t count, bool scattered, struct error *error);
