/* Lets changes use the disk ahead of rewrites. A small change is a chain of syncs, and beside a
 * rewrite each of them may wait for a whole segment. Any thread may call these. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

#include "common/base/scope.h"

/* All zeros is unclaimed. */
struct right_of_way {
    atomic_uint claims;
    _Atomic uint64_t until_ms;
};

/* Claims it until the end of the scope, and a moment longer, since the change's next step usually
 * follows at once. */
#define RIGHT_OF_WAY(way)                                                                          \
    SCOPED(right_of_way_release)                                                                   \
    __attribute__((unused)) struct right_of_way *claimed = right_of_way_claim(way)
struct right_of_way *right_of_way_claim(struct right_of_way *way);
void right_of_way_release(struct right_of_way **way);

/* Waits while it is claimed, but no longer than `*patience_ms`, and takes the wait off that. */
void right_of_way_yield(const struct right_of_way *way, uint64_t *patience_ms);
