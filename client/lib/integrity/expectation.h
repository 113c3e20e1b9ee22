/* What some slots of a store must hold, according to its directory. */
#pragma once

#include "client/lib/integrity/extent.h"
#include "client/lib/integrity/spans.h"

/* All zeros, with `capacity` set, is an empty one. */
struct expectation {
    size_t capacity;      /* bytes of data in a slot */
    struct spans slots;   /* those of the extents, with their stamps. Any other must be empty */
    uint64_t empty_stamp; /* what the empty ones carry */
    /* Whether the empty ones from `first_vacant` on are zeros instead. */
    bool discards;
    uint64_t first_vacant;
    struct buffer extents;
};

void expectation_free(struct expectation *expectation);
/* Adds an extent, and its slots. */
MUST_USE status expectation_add(struct expectation *expectation, const struct extent *extent,
                                struct error *error);
/* Sorts the slots and the extents, and drops repeats. ERR_CORRUPT if two extents overlap. */
MUST_USE status expectation_tidy(struct expectation *expectation, struct error *error);

/* The rest take a tidy one. */

/* The first extent that has bytes in `slot` or after it; expectation_end if there is none. */
struct extent *expectation_from(const struct expectation *expectation, uint64_t slot);
struct extent *expectation_end(const struct expectation *expectation);
/* The extent that starts at `position`, or NULL. */
struct extent *expectation_find(const struct expectation *expectation, uint64_t position);
/* Whether the slot holds users' data. */
bool expectation_has_data(const struct expectation *expectation, uint64_t slot);
/* Whether any extent has this pin. */
bool expectation_has_pin(const struct expectation *expectation, enum pin pin);
/* Copies a slot's data to `to`, with zeros for the bytes that lie in no extent. */
void expectation_copy(const struct expectation *expectation, uint64_t slot, uint8_t *to,
                      const uint8_t *data, size_t length);
