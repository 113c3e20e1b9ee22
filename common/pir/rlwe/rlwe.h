/* Retrieval from one daemon with no hint, under ring learning with errors. docs/schemes/rlwe.md
 * defines every step and format, under the names used here.
 *
 * A scan leaves each byte of the wanted row under a mask, as in lwe. The query also carries two
 * keys, y and y′, with which the daemon turns the masks of a block of 2048 columns into a single
 * ring product α·s that the reader can compute. The part that is linear in y becomes extra rows. */
#pragma once

#include "common/pir/buckets.h"
#include "common/ring/ring.h"

#define RLWE_MAX_ROWS ((uint64_t)1 << 20) /* in a bucket */
#define RLWE_MAX_ROW_BYTES (256 * KIB)

#define RLWE_SCALE_BITS 40 /* of a byte of the wanted row */
#define RLWE_DIGIT_BITS 25 /* of the gadget's weight */
#define RLWE_GENERATOR 5   /* with −1, of the odd numbers modulo 4096 */
#define RLWE_SUM_BITS 32U
#define RLWE_ALPHA_BITS 17U
#define RLWE_BETA_BITS 11U

#define RLWE_WORD ((size_t)4)  /* bytes in a number of a sum */
#define RLWE_LIMBS ((size_t)4) /* extra rows for each coefficient of y */
#define RLWE_EXTRA_ROWS (RLWE_LIMBS * RING_DEGREE)
#define RLWE_ALPHA_BYTES (RING_DEGREE * RLWE_ALPHA_BITS / 8)

/* The numbers of the public elements. Each bucket's a_t follow those of the bucket before. */
enum {
    RLWE_V,
    RLWE_V_PRIME,
    RLWE_FIRST_A
};

/* What follows from a shape. A *part* is one block of one bucket, numbered bucket by bucket. */
struct rlwe_layout {
    size_t buckets, blocks, parts;
    size_t rows, elements; /* of a bucket: its positions, and its a_t */
    unsigned query_bits;
    size_t selector_bytes, beta_bytes; /* a bucket's share of a query, and of an answer */
    size_t y_at, y_prime_at;           /* in a query */
    size_t t_prime_at, alpha_at;       /* in the packing, for part 0 */
};

struct rlwe_layout rlwe_layout(const struct pir_shape *shape);

/* The spans of a part. */
enum {
    RLWE_SPAN_EXTRA,
    RLWE_SPAN_T_PRIME,
    RLWE_SPAN_ALPHA
};

struct pir_part rlwe_describe_part(const struct pir_shape *shape, size_t part);

/* The columns of a block that the matrix has. */
static inline size_t rlwe_columns(const struct pir_shape *shape, size_t block)
{
    return min64(RING_DEGREE, shape->row_bytes - block * RING_DEGREE);
}

/* The AES key from which the public elements are drawn. */
void rlwe_public_key(uint8_t *key, const struct pir_shape *shape);

/* Scales a value below q to the modulus 2^bits, and rounds it. The middle term makes up for q being
 * less than 2^48, an error that would otherwise add up over many equal rows. */
static inline uint32_t rlwe_switch(uint64_t value, unsigned bits)
{
    uint64_t rounded = (value + (value >> 34) + (UINT64_C(1) << (47 - bits))) >> (48 - bits);
    return (uint32_t)(rounded & ((UINT64_C(1) << bits) - 1));
}
