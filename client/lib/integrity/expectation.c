#include "client/lib/integrity/expectation.h"

#include <stdlib.h>

static struct extent *extents_of(const struct expectation *expectation)
{
    return (struct extent *)expectation->extents.data;
}

static size_t extent_count(const struct expectation *expectation)
{
    return expectation->extents.size / sizeof(struct extent);
}

void expectation_free(struct expectation *expectation)
{
    spans_free(&expectation->slots);
    buffer_free(&expectation->extents);
}

status expectation_add(struct expectation *expectation, const struct extent *extent,
                       struct error *error)
{
    struct span slots = extent_slots(extent, expectation->capacity);
    slots.stamp = extent->stamp;
    /* Small files follow one another in a slot. Listing it once keeps the list short. */
    if (slots.count > 1 || spans_end(&expectation->slots) != slots.first + 1)
        TRY(spans_add(&expectation->slots, slots, error));
    return buffer_append(&expectation->extents, extent, sizeof *extent, error);
}

static int by_position(const void *a, const void *b)
{
    uint64_t left = ((const struct extent *)a)->position;
    uint64_t right = ((const struct extent *)b)->position;
    return (left > right) - (left < right);
}

status expectation_tidy(struct expectation *expectation, struct error *error)
{
    spans_tidy(&expectation->slots);
    TRY(buffer_reserve(&expectation->extents, 0, error));
    struct extent *extents = extents_of(expectation);
    size_t count = extent_count(expectation), kept = count > 0;
    qsort(extents, count, sizeof *extents, by_position);
    for (size_t i = 1; i < count; i++) {
        const struct extent *last = &extents[kept - 1];
        /* Two pages with the same content share a slot. */
        if (extents[i].position == last->position && extents[i].length == last->length &&
            extents[i].pin == last->pin && memcmp(extents[i].hash, last->hash, SHA256_BYTES) == 0)
            continue;
        if (extents[i].position < last->position + last->length)
            return FAIL(error, ERR_CORRUPT, "the store's directory gives some bytes two uses");
        extents[kept++] = extents[i];
    }
    expectation->extents.size = kept * sizeof *extents;
    return OK;
}

/* The first extent that ends after `position`. */
static struct extent *search(const struct expectation *expectation, uint64_t position)
{
    struct extent *extents = extents_of(expectation);
    size_t low = 0, high = extent_count(expectation);
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (extents[middle].position + extents[middle].length <= position)
            low = middle + 1;
        else
            high = middle;
    }
    return extents + low;
}

struct extent *expectation_from(const struct expectation *expectation, uint64_t slot)
{
    return search(expectation, slot * expectation->capacity);
}

struct extent *expectation_end(const struct expectation *expectation)
{
    return extents_of(expectation) + extent_count(expectation);
}

struct extent *expectation_find(const struct expectation *expectation, uint64_t position)
{
    struct extent *extent = search(expectation, position);
    return extent < expectation_end(expectation) && extent->position == position ? extent : NULL;
}

bool expectation_has_data(const struct expectation *expectation, uint64_t slot)
{
    const struct extent *extent = expectation_from(expectation, slot);
    return extent < expectation_end(expectation) && !extent->is_page &&
           extent_first_slot(extent, expectation->capacity) <= slot;
}

bool expectation_has_pin(const struct expectation *expectation, enum pin pin)
{
    for (size_t i = 0; i < extent_count(expectation); i++)
        if (extents_of(expectation)[i].pin == pin)
            return true;
    return false;
}

void expectation_copy(const struct expectation *expectation, uint64_t slot, uint8_t *to,
                      const uint8_t *data, size_t length)
{
    uint64_t start = slot * expectation->capacity;
    memset(to, 0, length);
    for (const struct extent *extent = expectation_from(expectation, slot);
         extent < expectation_end(expectation) && extent->position < start + length; extent++) {
        size_t from = max64(extent->position, start) - start;
        size_t until = min64(extent->position + extent->length - start, length);
        memcpy(to + from, data + from, until - from);
    }
}
