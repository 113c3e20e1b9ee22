/* GF(2^8) modulo x^8 + x^4 + x^3 + x^2 + 1, and the one bulk operation that scanning, sharing,
 * encoding and decoding all come down to: a small matrix times long rows. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* out[o][x] += factors[o][first + i] * in[i][x], for all o, i and x < bytes. Nothing need be
 * aligned. No output may overlap an input or another output. */
struct gf256_product {
    const uint8_t *const *factors;
    size_t first;
    const uint8_t *const *in;
    size_t inputs;
    uint8_t *const *out;
    size_t outputs;
    size_t bytes;
};

typedef void gf256_kernel(const struct gf256_product *product);

/* Computes the product with the fastest kernel. Branches and addresses may depend on the factors
 * and on the rows. */
void gf256_accumulate(const struct gf256_product *product);
/* An estimate of that function's time, where reading one byte from memory takes 100. */
uint64_t gf256_cost(const struct gf256_product *product);
/* Computes the product for secret rows. Branches and addresses depend on the factors alone. */
void gf256_accumulate_secret(const struct gf256_product *product);

/* sum += part */
void gf256_add(uint8_t *sum, const uint8_t *part, size_t bytes);

/* The kernels. A getter returns NULL where the processor lacks what its kernel needs. */
gf256_kernel gf256_portable;
gf256_kernel gf256_isal;
gf256_kernel *gf256_avx2(void);
gf256_kernel *gf256_gfni256(void);
gf256_kernel *gf256_gfni512(void);

/* For the GFNI kernels: multiplication by each element, as the matrix that GF2P8AFFINEQB takes. */
const uint64_t *gf256_bit_matrices(void);
/* For the AVX2 kernel: each element's products with the values of a low and of a high nibble. */
struct gf256_nibble_table {
    uint8_t low[16], high[16];
};
const struct gf256_nibble_table *gf256_nibble_tables(void);
gf256_kernel gf256_avx2_unchecked, gf256_gfni256_unchecked, gf256_gfni512_unchecked;
