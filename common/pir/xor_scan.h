/* A product in GF(2^8) by XORs alone, which costs by the bits of the factors and so suits factors
 * from a small subfield.
 *
 * Each bit of an output's factors has a *plane*: the XOR of the rows whose factor has that bit set.
 * The output is then a short sum of its planes, times the subfield's basis. A row's bits for all
 * planes make its *label*, which is cut into a few *fields*. The rows are read in the order of the
 * first field, into one running sum. Each other field names an accumulator that the row is added
 * to, and the planes come from those at the end. So a row costs one XOR for each field but the
 * first, rather than one for each plane. A row whose label is 0 is not read. */
#pragma once

#include <stdbool.h>

#include "common/pir/gf256.h"

enum {
    XOR_MAX_PLANES = 32,
    XOR_MAX_ROWS = 4096,
    XOR_MAX_FIELDS = 4, /* besides the first */
    XOR_BAND = 4,       /* rows that are read side by side, which memory serves fastest */
    XOR_STEP = 64       /* the bytes that a kernel takes of a row at a time */
};

/* A row as a kernel takes it. */
struct xor_row {
    const uint8_t *start;
    uint32_t first_field;
    uint16_t accumulators[XOR_MAX_FIELDS];
};

/* The work of a kernel, for one tile of the rows' columns. Planes and accumulators lie `pitch`
 * apart, which is a multiple of XOR_STEP. They and `running` start as zeros, and the kernel leaves
 * something only in the planes and in each field's accumulator 0. */
struct xor_tile {
    const struct xor_row *rows;
    size_t count;
    size_t column, bytes;
    size_t next_column; /* where the next tile starts, for prefetching */

    /* A field has a plane for each bit, and an accumulator for each value. They follow those of
     * the field before it, except that the first field has no accumulators. */
    unsigned first_bits, fields, field_bits[XOR_MAX_FIELDS];
    uint8_t *planes, *accumulators, *running;
    const uint8_t *zeros;
    size_t pitch;
};

typedef void xor_kernel(const struct xor_tile *tile);

/* Computes a product of at most XOR_MAX_ROWS inputs. Output o has its factors in the subfield of
 * bits[o] bits, and those add up to at most XOR_MAX_PLANES. Branches and addresses depend on the
 * factors. A NULL kernel means the fastest. False, with nothing done, if memory ran out. */
bool xor_scan(const struct gf256_product *product, const uint8_t *bits, xor_kernel *kernel);
/* An estimate of its time for uniform factors, to compare with gf256_cost. */
uint64_t xor_scan_cost(const struct gf256_product *product, const uint8_t *bits);

/* The kernels. A getter returns NULL where the processor lacks what its kernel needs. */
xor_kernel xor_portable;
xor_kernel *xor_avx2(void);
xor_kernel *xor_avx512(void);
xor_kernel xor_avx2_unchecked, xor_avx512_unchecked;

/* Neighbours in this order of a field's values differ in one bit. */
static inline uint32_t gray_code(uint32_t rank)
{
    return rank ^ rank >> 1;
}
