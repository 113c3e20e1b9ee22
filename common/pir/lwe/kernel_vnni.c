/* AVX-512 VNNI. One instruction multiplies four unsigned bytes by four signed ones and adds them
 * to a word. So four rows are interleaved, and each weight is taken a byte (a limb) at a time. */
#include "common/pir/lwe/kernel.h"

#include <immintrin.h>

#define TILE ((size_t)64) /* columns */

typedef uint32_t words __attribute__((vector_size(64)));

/* Four weights become four words, of which word n holds their limbs n. */
static void split_weights(uint32_t *weights, size_t count)
{
    const __m128i order = _mm_setr_epi8(0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15);
    for (size_t i = 0; i < count; i += LWE_GROUP) {
        __m128i *group = (__m128i *)(weights + i);
        _mm_storeu_si128(group, _mm_shuffle_epi8(_mm_loadu_si128(group), order));
    }
}

/* Lane n of out[v] gets columns 16n + 4v to 16n + 4v + 3, as a word of four rows each. */
static inline void interleave(const uint8_t *const *row, size_t column, __mmask64 mask,
                              __m512i *out)
{
    __m512i a = _mm512_maskz_loadu_epi8(mask, row[0] + column);
    __m512i b = _mm512_maskz_loadu_epi8(mask, row[1] + column);
    __m512i c = _mm512_maskz_loadu_epi8(mask, row[2] + column);
    __m512i d = _mm512_maskz_loadu_epi8(mask, row[3] + column);
    __m512i ab_low = _mm512_unpacklo_epi8(a, b), ab_high = _mm512_unpackhi_epi8(a, b);
    __m512i cd_low = _mm512_unpacklo_epi8(c, d), cd_high = _mm512_unpackhi_epi8(c, d);
    out[0] = _mm512_unpacklo_epi16(ab_low, cd_low);
    out[1] = _mm512_unpackhi_epi16(ab_low, cd_low);
    out[2] = _mm512_unpacklo_epi16(ab_high, cd_high);
    out[3] = _mm512_unpackhi_epi16(ab_high, cd_high);
}

/* In assembly because GCC 12 copies the accumulator to and fro around the intrinsic. */
static inline words multiply_add(words sum, uint32_t limbs, __m512i entries)
{
    __asm__("vpdpbusd %2, %1, %0" : "+v"(sum) : "v"(_mm512_set1_epi32((int)limbs)), "v"(entries));
    return sum;
}

/* Puts the columns back in order and adds them to `sum`. */
static inline void add_tile(const words *terms, uint8_t *sum, __mmask64 mask)
{
    __m512i a = _mm512_shuffle_i32x4((__m512i)terms[0], (__m512i)terms[1], 0x44);
    __m512i b = _mm512_shuffle_i32x4((__m512i)terms[2], (__m512i)terms[3], 0x44);
    __m512i c = _mm512_shuffle_i32x4((__m512i)terms[0], (__m512i)terms[1], 0xee);
    __m512i d = _mm512_shuffle_i32x4((__m512i)terms[2], (__m512i)terms[3], 0xee);
    __m512i ordered[4] = {_mm512_shuffle_i32x4(a, b, 0x88), _mm512_shuffle_i32x4(a, b, 0xdd),
                          _mm512_shuffle_i32x4(c, d, 0x88), _mm512_shuffle_i32x4(c, d, 0xdd)};
    UNROLL
    for (size_t v = 0; v < 4; v++) {
        __mmask16 part = (__mmask16)(mask >> (16 * v));
        __m512i before = _mm512_maskz_loadu_epi32(part, sum + 64 * v);
        _mm512_mask_storeu_epi32(sum + 64 * v, part, _mm512_add_epi32(before, ordered[v]));
    }
}

/* A short band stays in registers, and its limbs are joined as they are summed. */
SPECIALISED void short_tile(const struct lwe_band *band, size_t column, __mmask64 mask)
{
    __m512i entries[LWE_SHORT_BAND];
    lwe_fetch_ahead(band, column, 0, LWE_SHORT_BAND);
    UNROLL
    for (size_t i = 0; i < LWE_SHORT_BAND; i += LWE_GROUP)
        interleave(band->row + i, column, mask, entries + i);
    for (size_t q = 0; q < band->count; q++) {
        const uint32_t *weights = band->weights + q * LWE_SHORT_BAND;
        words terms[4];
        UNROLL
        for (size_t v = 0; v < 4; v++) {
            words half[2] = {0};
            UNROLL
            for (size_t n = 0; n < 4; n++) {
                half[n % 2] <<= 16;
                UNROLL
                for (size_t i = 0; i < LWE_SHORT_BAND; i += LWE_GROUP)
                    half[n % 2] = multiply_add(half[n % 2], weights[i + 3 - n], entries[i + v]);
            }
            terms[v] = (half[0] << 8) + half[1];
        }
        add_tile(terms, band->sums[q] + column * LWE_WORD, mask);
    }
}

/* In a tall band, each limb has accumulators of its own. */
SPECIALISED void accumulate(words limb[4][4], const uint32_t *weights, const __m512i *entries)
{
    UNROLL
    for (size_t n = 0; n < 4; n++) {
        UNROLL
        for (size_t v = 0; v < 4; v++)
            limb[n][v] = multiply_add(limb[n][v], weights[n], entries[v]);
    }
}

SPECIALISED void add_limbs(words limb[4][4], uint8_t *sum, __mmask64 mask)
{
    words terms[4];
    UNROLL
    for (size_t v = 0; v < 4; v++)
        terms[v] = limb[0][v] + (limb[1][v] << 8) + (limb[2][v] << 16) + (limb[3][v] << 24);
    add_tile(terms, sum, mask);
}

/* For a single sum of cached rows: works straight from them. That is slower from memory. */
SPECIALISED void lone_tile(const struct lwe_band *band, size_t column, __mmask64 mask)
{
    uint8_t *sum = band->sums[0] + column * LWE_WORD;
    size_t at = column, i = 0;
    const uint8_t *const *ahead = lwe_look_ahead(band, &at, 512);
    words limb[4][4] = {0};
    do {
        __m512i entries[4];
        UNROLL
        for (size_t n = 0; n < LWE_GROUP; n++)
            __builtin_prefetch(ahead[i + n] + at);
        interleave(band->row + i, column, mask, entries);
        accumulate(limb, band->weights + i, entries);
    } while ((i += LWE_GROUP) < band->rows);
    add_limbs(limb, sum, mask);
}

/* Interleaves the rows once, into the cache, and takes every sum from that copy. */
SPECIALISED void tall_tile(const struct lwe_band *band, size_t column, __mmask64 mask)
{
    __m512i entries[LWE_MAX_BAND];
    for (size_t i = 0; i < band->rows; i += LWE_GROUP)
        interleave(band->row + i, column, mask, entries + i);

    size_t share = divide_up(band->rows, band->count);
    for (size_t q = 0; q < band->count; q++) {
        uint8_t *sum = band->sums[q] + column * LWE_WORD;
        const uint32_t *weights = band->weights + q * band->rows;
        lwe_fetch_ahead(band, column, q * share, min64((q + 1) * share, band->rows));
        UNROLL
        for (size_t line = 0; line < 5; line++)
            __builtin_prefetch(sum + 64 * line);

        words limb[4][4] = {0};
        size_t i = 0;
        do
            accumulate(limb, weights + i, entries + i);
        while ((i += LWE_GROUP) < band->rows);
        add_limbs(limb, sum, mask);
    }
}

SPECIALISED void multiply_tile(const struct lwe_band *band, size_t column, __mmask64 mask)
{
    lwe_fetch_later(band, column);
    if (band->rows == LWE_SHORT_BAND)
        short_tile(band, column, mask);
    else if (band->count == 1 && band->later_rows > 0)
        lone_tile(band, column, mask);
    else
        tall_tile(band, column, mask);
}

/* Handles the commonest case, a single sum, from local copies of the row pointers and weights that
 * can stay in registers. Returns how many columns it did. */
static size_t multiply_lone(const struct lwe_band *band)
{
    const uint8_t *row[LWE_SHORT_BAND];
    uint32_t weights[LWE_SHORT_BAND];
    uint8_t *sum = band->sums[0];
    memcpy(row, band->row, sizeof row);
    memcpy(weights, band->weights, sizeof weights);
    struct lwe_band lone = *band;
    lone.row = row, lone.rows = LWE_SHORT_BAND, lone.weights = weights;
    lone.sums = &sum, lone.count = 1;
    size_t column = 0;
    for (; column + TILE <= lone.row_bytes; column += TILE)
        multiply_tile(&lone, column, UINT64_MAX);
    return column;
}

static void multiply(const struct lwe_band *shared)
{
    const struct lwe_band band = *shared; /* a copy, which stores to the sums cannot alias */
    split_weights(band.weights, band.count * band.rows);
    size_t column = band.count == 1 && band.rows == LWE_SHORT_BAND ? multiply_lone(&band) : 0;
    for (; column + TILE <= band.row_bytes; column += TILE)
        multiply_tile(&band, column, UINT64_MAX);
    if (column < band.row_bytes)
        multiply_tile(&band, column, ((uint64_t)1 << (band.row_bytes - column)) - 1);
}

static void dot(const uint8_t *vectors, const uint8_t *secret, uint32_t *products)
{
    __m512i sum[LWE_GROUP] = {0};
    for (size_t at = 0; at < LWE_VECTOR_BYTES; at += 64) {
        __m512i factor = _mm512_loadu_si512(secret + at);
        UNROLL
        for (size_t i = 0; i < LWE_GROUP; i++) {
            __m512i vector = _mm512_loadu_si512(vectors + i * LWE_VECTOR_BYTES + at);
            sum[i] = _mm512_add_epi32(sum[i], _mm512_mullo_epi32(vector, factor));
        }
    }
    __m256i half[LWE_GROUP];
    UNROLL
    for (size_t i = 0; i < LWE_GROUP; i++)
        half[i] =
            _mm256_add_epi32(_mm512_castsi512_si256(sum[i]), _mm512_extracti64x4_epi64(sum[i], 1));
    __m256i all =
        _mm256_hadd_epi32(_mm256_hadd_epi32(half[0], half[1]), _mm256_hadd_epi32(half[2], half[3]));
    _mm_storeu_si128((__m128i *)products,
                     _mm_add_epi32(_mm256_castsi256_si128(all), _mm256_extracti128_si256(all, 1)));
}

static void subtract(uint32_t *sum, const uint8_t *rows, size_t width, const uint8_t *factors)
{
    for (size_t j = 0; j < width; j += 16) {
        __mmask16 mask = (__mmask16)((1U << min64(width - j, 16)) - 1);
        __m512i rest = _mm512_maskz_loadu_epi32(mask, sum + j);
        UNROLL
        for (size_t i = 0; i < LWE_GROUP; i++) {
            __m512i row = _mm512_maskz_loadu_epi32(mask, rows + (i * width + j) * LWE_WORD);
            __m512i factor = _mm512_set1_epi32((int)load32(factors + i * LWE_WORD));
            rest = _mm512_sub_epi32(rest, _mm512_mullo_epi32(row, factor));
        }
        _mm512_mask_storeu_epi32(sum + j, mask, rest);
    }
}

static void noise(const uint8_t *uniform, uint32_t *samples)
{
    const __m512i one = _mm512_set1_epi64(1), zero = _mm512_setzero_si512();
    for (size_t i = 0; i < LWE_NOISE_BLOCK; i += 8) {
        __m512i bits = _mm512_loadu_si512(uniform + 8 * i);
        __m512i upper = _mm512_srli_epi64(bits, 1), sample = zero;
        UNROLL
        for (size_t k = 0; k < LWE_NOISE_BOUND; k++) {
            __m512i tail = _mm512_set1_epi64((long long)lwe_noise_tail[k]);
            sample = _mm512_add_epi64(sample, _mm512_srli_epi64(_mm512_sub_epi64(upper, tail), 63));
        }
        sample = _mm512_mask_sub_epi64(sample, _mm512_test_epi64_mask(bits, one), zero, sample);
        _mm256_storeu_si256((__m256i *)(samples + i), _mm512_cvtepi64_epi32(sample));
    }
}

const struct lwe_kernel lwe_vnni = {"vnni", multiply, dot, subtract, noise};
