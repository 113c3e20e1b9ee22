/* The index in a manifest, which leads from a key's hash to rows. The hash's leading bits pick a
 * bin, the bins lie in the rows in order, and the index says how many start in each row. */
#pragma once

#include <stdbool.h>

#include "common/base/error.h"
#include "proto/table.pb-c.h"

static inline uint32_t bin_of(uint32_t hash, unsigned bits)
{
    return (uint32_t)((uint64_t)hash >> (32 - bits));
}

#define INDEX_CODES 4 /* the values of a manifest's `index_code` */

/* Measures an index under every code. Unless `data` is NULL, it also writes it there under `code`.
 * `data` starts as zeros. */
struct index_writer {
    uint8_t *data;
    unsigned code;
    uint64_t bits[INDEX_CODES];
};

/* Adds the next row, in which `count` bins start. `typical` is the manifest's `typical_bins`. */
void index_put(struct index_writer *out, uint64_t count, uint64_t typical);

static inline uint64_t index_size(const struct index_writer *out, unsigned code)
{
    return (out->bits[code] + 7) / 8;
}

/* Fills `ends` with, for each of the manifest's rows, the bins that start in it or before. False
 * if the index is ill-formed. */
MUST_USE bool index_decode(const Ismr__Manifest *manifest, uint32_t *ends);
