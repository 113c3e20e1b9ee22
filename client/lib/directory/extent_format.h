/* The stored form of an extent, and of a reference: the extents that hold one page. */
#pragma once

#include "client/lib/directory/items.h"
#include "client/lib/integrity/extent.h"

#define POSITION_BYTES 8

/* A position is big-endian, so that keys sort by it. */
void position_store(uint8_t to[POSITION_BYTES], uint64_t position);
uint64_t position_load(const uint8_t from[POSITION_BYTES]);

/* Appends all but the position. */
MUST_USE status extent_encode(const struct extent *extent, struct buffer *out, struct error *error);
/* Reads that into an extent whose position is set. False unless it lies in one group of slots, and
 * either in one slot or from the start of one. */
bool extent_decode(struct extent *extent, struct reader *in, size_t capacity);

/* Appends one of a page's extents to its reference. */
MUST_USE status reference_add(struct buffer *reference, const struct extent *extent,
                              struct error *error);
/* Steps through a reference. False at its end, and also, with `failed` set, if it is malformed. */
bool reference_next(struct reader *reference, size_t capacity, struct extent *extent);
