/* A map from slots to stamps, as a list of runs. A slot that is not listed has stamp 0. Where only
 * a set of slots matters, any other stamp will do. */
#pragma once

#include "common/base/buffer.h"

struct span {
    uint64_t first, count, stamp;
};

/* All zeros is empty. It is tidy if its spans ascend and do not overlap. */
struct spans {
    struct buffer items;
};

static inline const struct span *spans_data(const struct spans *spans)
{
    return (const struct span *)spans->items.data;
}

static inline size_t spans_size(const struct spans *spans)
{
    return spans->items.size / sizeof(struct span);
}

void spans_free(struct spans *spans);
/* Appends, joining the span to the last one where it continues it. */
MUST_USE status spans_add(struct spans *spans, struct span span, struct error *error);
/* Makes it tidy. Spans that overlap must have the same stamp. */
void spans_tidy(struct spans *spans);
/* The number of slots listed. */
uint64_t spans_total(const struct spans *spans);

/* The rest take tidy lists, and leave them so. */

/* The first span that ends after `slot`, or NULL. */
const struct span *spans_from(const struct spans *spans, uint64_t slot);
uint64_t spans_stamp(const struct spans *spans, uint64_t slot);
/* The slot that has `rank` listed ones before it. There must be one. */
uint64_t spans_slot_at(const struct spans *spans, uint64_t rank);
/* One more than the last slot listed, or 0. */
uint64_t spans_end(const struct spans *spans);

/* Gives the slots of `other` its stamps. */
MUST_USE status spans_overlay(struct spans *spans, const struct spans *other, struct error *error);
/* Adds the slots of `other`, and gives every slot stamp 1. */
MUST_USE status spans_unite(struct spans *spans, const struct spans *other, struct error *error);
/* Drops the slots of `other`. */
MUST_USE status spans_subtract(struct spans *spans, const struct spans *other, struct error *error);
/* Keeps only the slots that `other` has too, and gives them its stamps. */
MUST_USE status spans_intersect(struct spans *spans, const struct spans *other,
                                struct error *error);
