/* The kernel for processors with GFNI but no AVX-512. Eight rows' vectors stay in registers while
 * every output takes its share of them. */
#include <immintrin.h>

#include "common/base/bytes.h"
#include "common/pir/gf256.h"

enum {
    INPUTS = 8,
    OUTPUTS = 64,
    VECTOR = sizeof(__m256i)
};

struct block {
    const uint8_t *in[INPUTS];
    uint64_t matrices[OUTPUTS][INPUTS];
    uint8_t *const *out;
    size_t outputs;
};

static inline __m256i load(const uint8_t *from, size_t bytes)
{
    __m256i value = _mm256_setzero_si256();
    memcpy(&value, from, bytes);
    return value;
}

static inline __attribute__((always_inline)) void add_column(const struct block *block, size_t x,
                                                             size_t bytes)
{
    __m256i rows[INPUTS];
#pragma GCC unroll 8
    for (size_t i = 0; i < INPUTS; i++)
        rows[i] = load(block->in[i] + x, bytes);
    for (size_t o = 0; o < block->outputs; o++) {
        __m256i sum = load(block->out[o] + x, bytes);
#pragma GCC unroll 8
        for (size_t i = 0; i < INPUTS; i++)
            sum ^= _mm256_gf2p8affine_epi64_epi8(
                rows[i], _mm256_set1_epi64x((long long)block->matrices[o][i]), 0);
        memcpy(block->out[o] + x, &sum, bytes);
    }
}

void gf256_gfni256_unchecked(const struct gf256_product *product)
{
    const uint64_t *table = gf256_bit_matrices();
    struct block block;
    for (size_t i = 0; i < product->inputs; i += INPUTS)
        for (size_t o = 0; o < product->outputs; o += OUTPUTS) {
            block.out = product->out + o;
            block.outputs = min64(OUTPUTS, product->outputs - o);
            /* If fewer than INPUTS rows are left, fill the block with its first row, multiplied by
             * zero. */
            for (size_t r = 0; r < INPUTS; r++) {
                int real = i + r < product->inputs;
                block.in[r] = product->in[real ? i + r : i];
                for (size_t n = 0; n < block.outputs; n++)
                    block.matrices[n][r] =
                        real ? table[product->factors[o + n][product->first + i + r]] : 0;
            }
            size_t x = 0;
            for (; x + VECTOR <= product->bytes; x += VECTOR)
                add_column(&block, x, VECTOR);
            if (x < product->bytes)
                add_column(&block, x, product->bytes - x);
        }
}
