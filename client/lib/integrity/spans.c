#include "client/lib/integrity/spans.h"

#include "common/base/bytes.h"
#include "common/base/scope.h"

static uint64_t end_of(const struct span *span)
{
    return span->first + span->count;
}

void spans_free(struct spans *spans)
{
    buffer_free(&spans->items);
}

status spans_add(struct spans *spans, struct span span, struct error *error)
{
    size_t size = spans_size(spans);
    struct span *last = size > 0 ? (struct span *)spans->items.data + size - 1 : NULL;
    if (last && last->stamp == span.stamp && end_of(last) == span.first)
        last->count += span.count;
    else if (span.count > 0)
        return buffer_append(&spans->items, &span, sizeof span, error);
    return OK;
}

static int by_first(const void *a, const void *b)
{
    uint64_t left = ((const struct span *)a)->first, right = ((const struct span *)b)->first;
    return (left > right) - (left < right);
}

void spans_tidy(struct spans *spans)
{
    struct span *items = (struct span *)spans->items.data;
    size_t size = spans_size(spans), last = 0;
    if (size == 0)
        return;
    qsort(items, size, sizeof *items, by_first);
    for (size_t i = 1; i < size; i++) {
        if (items[i].first <= end_of(&items[last]) && items[i].stamp == items[last].stamp)
            items[last].count = max64(end_of(&items[i]), end_of(&items[last])) - items[last].first;
        else
            items[++last] = items[i];
    }
    spans->items.size = (last + 1) * sizeof *items;
}

uint64_t spans_total(const struct spans *spans)
{
    uint64_t total = 0;
    for (size_t i = 0; i < spans_size(spans); i++)
        total += spans_data(spans)[i].count;
    return total;
}

const struct span *spans_from(const struct spans *spans, uint64_t slot)
{
    size_t low = 0, high = spans_size(spans);
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (end_of(&spans_data(spans)[middle]) <= slot)
            low = middle + 1;
        else
            high = middle;
    }
    return low < spans_size(spans) ? &spans_data(spans)[low] : NULL;
}

uint64_t spans_stamp(const struct spans *spans, uint64_t slot)
{
    const struct span *span = spans_from(spans, slot);
    return span && span->first <= slot ? span->stamp : 0;
}

uint64_t spans_slot_at(const struct spans *spans, uint64_t rank)
{
    const struct span *span = spans_data(spans);
    for (; rank >= span->count; span++)
        rank -= span->count;
    return span->first + rank;
}

uint64_t spans_end(const struct spans *spans)
{
    size_t size = spans_size(spans);
    return size > 0 ? end_of(&spans_data(spans)[size - 1]) : 0;
}

/* The stamp at `slot`. Lowers `*until` to where that stamp may end. */
static uint64_t stamp_until(const struct spans *spans, size_t *cursor, uint64_t slot,
                            uint64_t *until)
{
    while (*cursor < spans_size(spans) && end_of(&spans_data(spans)[*cursor]) <= slot)
        ++*cursor;
    if (*cursor == spans_size(spans))
        return 0;
    const struct span *span = &spans_data(spans)[*cursor];
    bool inside = span->first <= slot;
    *until = min64(*until, inside ? end_of(span) : span->first);
    return inside ? span->stamp : 0;
}

static status combine(struct spans *spans, const struct spans *other,
                      uint64_t (*rule)(uint64_t ours, uint64_t theirs), struct error *error)
{
    SCOPED(spans_free) struct spans out = {0};
    uint64_t end = max64(spans_end(spans), spans_end(other));
    size_t our_cursor = 0, their_cursor = 0;
    for (uint64_t slot = 0, until; slot < end; slot = until) {
        until = end;
        uint64_t ours = stamp_until(spans, &our_cursor, slot, &until);
        uint64_t stamp = rule(ours, stamp_until(other, &their_cursor, slot, &until));
        if (stamp != 0)
            TRY(spans_add(&out, (struct span){slot, until - slot, stamp}, error));
    }
    struct spans old = *spans;
    *spans = out;
    out = old;
    return OK;
}

static uint64_t overlay(uint64_t ours, uint64_t theirs)
{
    return theirs ? theirs : ours;
}

static uint64_t unite(uint64_t ours, uint64_t theirs)
{
    return ours || theirs;
}

static uint64_t subtract(uint64_t ours, uint64_t theirs)
{
    return theirs ? 0 : ours;
}

static uint64_t intersect(uint64_t ours, uint64_t theirs)
{
    return ours ? theirs : 0;
}

status spans_overlay(struct spans *spans, const struct spans *other, struct error *error)
{
    return combine(spans, other, overlay, error);
}

status spans_unite(struct spans *spans, const struct spans *other, struct error *error)
{
    return combine(spans, other, unite, error);
}

status spans_subtract(struct spans *spans, const struct spans *other, struct error *error)
{
    return combine(spans, other, subtract, error);
}

status spans_intersect(struct spans *spans, const struct spans *other, struct error *error)
{
    return combine(spans, other, intersect, error);
}
