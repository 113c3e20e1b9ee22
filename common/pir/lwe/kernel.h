/* The scheme's inner loops, once for each instruction set. All arithmetic is modulo 2^32, words
 * behind byte pointers are little-endian and unaligned, and no branch or address depends on data.
 */
#pragma once

#include "common/pir/lwe/lwe.h"

#define LWE_GROUP ((size_t)4)      /* rows that a kernel takes together */
#define LWE_SHORT_BAND ((size_t)8) /* rows that fit in registers */
#define LWE_MAX_BAND ((size_t)256) /* rows in a band */
#define LWE_NOISE_BLOCK ((size_t)64)
#define LWE_NOISE_BOUND 59

/* Some rows of D, and a weight for each of them in each of `count` sums. */
struct lwe_band {
    const uint8_t *const *row;
    size_t rows; /* a multiple of LWE_GROUP */
    size_t row_bytes;
    uint32_t *weights;    /* [count][rows]; a kernel may overwrite them */
    uint8_t *const *sums; /* [count], of row_bytes words each */
    size_t count;
    const uint8_t *const *next; /* as many rows again, worth fetching into the cache */
    /* Rows that a later band will take, to be fetched meanwhile if this band's are cached already.
     */
    const uint8_t *const *later;
    size_t later_rows;
};

struct lwe_kernel {
    const char *name;
    /* sums[q][j] += weights[q][i] · (int8_t)row[i][j], over all i. */
    void (*multiply)(const struct lwe_band *band);
    /* products[i] = vectors[i] · secret, for LWE_GROUP vectors that lie end to end. */
    void (*dot)(const uint8_t *vectors, const uint8_t *secret, uint32_t *products);
    /* sum[j] −= factors[i] · rows[i][j], for LWE_GROUP rows of `words` that lie end to end. */
    void (*subtract)(uint32_t *sum, const uint8_t *rows, size_t words, const uint8_t *factors);
    /* Turns LWE_NOISE_BLOCK uniform 64-bit numbers into as many Gaussian ones. */
    void (*noise)(const uint8_t *uniform, uint32_t *noise);
};

/* Entry k is 2^63 times the chance that the noise exceeds k in magnitude. A sample's magnitude is
 * the number of entries above its upper 63 bits, and its lowest bit is the sign. */
extern const uint64_t lwe_noise_tail[LWE_NOISE_BOUND];

extern const struct lwe_kernel lwe_portable;
/* Defined on x86-64 only. Reach them through the getters. */
extern const struct lwe_kernel lwe_avx2, lwe_vnni;

/* These return NULL where the processor lacks the instructions. */
const struct lwe_kernel *lwe_kernel_avx2(void);
const struct lwe_kernel *lwe_kernel_vnni(void);
/* The fastest that is usable. */
const struct lwe_kernel *lwe_kernel(void);

#define SPECIALISED static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")

/* Moves `*column` on by `distance`, and gives the rows that it then lies in: maybe the next band's.
 */
SPECIALISED const uint8_t *const *lwe_look_ahead(const struct lwe_band *band, size_t *column,
                                                 size_t distance)
{
    *column += min64(distance, band->row_bytes);
    if (*column < band->row_bytes)
        return band->row;
    *column -= band->row_bytes;
    return band->next;
}

/* Fetches rows `first` to `end` some way past `column`. A kernel reads many rows side by side,
 * which the processor's own prefetcher follows poorly. */
SPECIALISED void lwe_fetch_ahead(const struct lwe_band *band, size_t column, size_t first,
                                 size_t end)
{
    const uint8_t *const *row = lwe_look_ahead(band, &column, band->rows <= 16 ? 768 : 256);
    UNROLL
    for (size_t i = first; i < end; i++)
        __builtin_prefetch(row[i] + column);
}

SPECIALISED void lwe_fetch_later(const struct lwe_band *band, size_t column)
{
    for (size_t i = 0; i < band->later_rows; i++)
        __builtin_prefetch(band->later[i] + column, 0, 2);
}
