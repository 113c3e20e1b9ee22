/* AVX2. Its byte multiplication saturates, so entries are widened to 16 bits, two rows are
 * interleaved, and each weight is taken as two signed 16-bit limbs. */
#include "common/pir/lwe/kernel.h"

#include <immintrin.h>

#define TILE ((size_t)32) /* columns */

typedef uint32_t words __attribute__((vector_size(32)));

static inline __m256i load(const void *from)
{
    return _mm256_loadu_si256(from);
}

/* Two weights become a word of their low limbs and a word of their high ones. A low limb that
 * reads as negative is made up for by a carry into the high one. */
static void split_weights(uint32_t *weights, size_t count)
{
    const __m128i order = _mm_setr_epi8(0, 1, 4, 5, 2, 3, 6, 7, 8, 9, 12, 13, 10, 11, 14, 15);
    for (size_t i = 0; i < count; i += LWE_GROUP) {
        __m128i *group = (__m128i *)(weights + i);
        __m128i whole = _mm_loadu_si128(group);
        __m128i carry = _mm_slli_epi32(_mm_and_si128(whole, _mm_set1_epi32(0x8000)), 1);
        _mm_storeu_si128(group, _mm_shuffle_epi8(_mm_add_epi32(whole, carry), order));
    }
}

/* Makes words of two rows each, with no shuffle across the halves of a vector. Each half of out[0]
 * gets the even ones of its first eight columns, and out[1] the odd ones; out[2] and out[3] get
 * those of its last eight. */
static inline void interleave(const uint8_t *first, const uint8_t *second, __m256i *out)
{
    __m256i a = _mm256_lddqu_si256((const void *)first),
            b = _mm256_lddqu_si256((const void *)second);
    __m256i pairs[2] = {_mm256_unpacklo_epi16(a, b), _mm256_unpackhi_epi16(a, b)};
    UNROLL
    for (size_t n = 0; n < 2; n++) {
        out[2 * n] = _mm256_srai_epi16(_mm256_slli_epi16(pairs[n], 8), 8);
        out[2 * n + 1] = _mm256_srai_epi16(pairs[n], 8);
    }
}

/* Puts the columns back in order, undoing the arrangement that interleave made. */
static inline void sort_columns(words *terms)
{
    __m256i fours[4];
    UNROLL
    for (size_t n = 0; n < 4; n += 2) {
        fours[n] = _mm256_unpacklo_epi32((__m256i)terms[n], (__m256i)terms[n + 1]);
        fours[n + 1] = _mm256_unpackhi_epi32((__m256i)terms[n], (__m256i)terms[n + 1]);
    }
    UNROLL
    for (size_t n = 0; n < 2; n++) {
        terms[n] = (words)_mm256_permute2x128_si256(fours[2 * n], fours[2 * n + 1], 0x20);
        terms[n + 2] = (words)_mm256_permute2x128_si256(fours[2 * n], fours[2 * n + 1], 0x31);
    }
}

/* Adds to `sum`, but for the first `skip` columns. */
static inline void add_tile(const words *terms, uint8_t *sum, size_t skip)
{
    const words columns = {0, 1, 2, 3, 4, 5, 6, 7};
    UNROLL
    for (size_t v = 0; v < 4; v++) {
        words term = terms[v];
        if (skip > 0)
            term &= (words)(columns + 8 * (uint32_t)v >= (uint32_t)skip);
        _mm256_storeu_si256((__m256i *)(sum + 32 * v), (__m256i)((words)load(sum + 32 * v) + term));
    }
}

struct partial {
    words low[4], high[4];
};

static inline void accumulate(struct partial *partial, const __m256i *entries,
                              const uint32_t *weights)
{
    __m256i low = _mm256_set1_epi32((int)weights[0]), high = _mm256_set1_epi32((int)weights[1]);
    UNROLL
    for (size_t v = 0; v < 4; v++) {
        partial->low[v] += (words)_mm256_madd_epi16(entries[v], low);
        partial->high[v] += (words)_mm256_madd_epi16(entries[v], high);
    }
}

static inline void finish(const struct partial *partial, uint8_t *sum, size_t skip)
{
    words terms[4];
    UNROLL
    for (size_t v = 0; v < 4; v++)
        terms[v] = partial->low[v] + (partial->high[v] << 16);
    sort_columns(terms);
    add_tile(terms, sum, skip);
}

/* For a single sum: works straight from the rows. */
SPECIALISED void lone_tile(const struct lwe_band *band, size_t column, size_t skip)
{
    struct partial partial = {0};
    /* A cache line is two tiles wide, so the even and the odd rows are fetched by turns. */
    size_t at = column, odd = column / TILE % 2;
    const uint8_t *const *ahead = lwe_look_ahead(band, &at, 512);
    for (size_t i = 0; i < band->rows; i += 2) {
        __m256i entries[4];
        __builtin_prefetch(ahead[i + odd] + at);
        interleave(band->row[i] + column, band->row[i + 1] + column, entries);
        accumulate(&partial, entries, band->weights + i);
    }
    finish(&partial, band->sums[0] + column * LWE_WORD, skip);
}

/* For several sums: interleaves the rows once, into `entries`, and takes every sum from that
 * copy. */
SPECIALISED void shared_tile(const struct lwe_band *band, size_t column, size_t skip,
                             __m256i *entries)
{
    for (size_t i = 0; i < band->rows; i += 2)
        interleave(band->row[i] + column, band->row[i + 1] + column, entries + 2 * i);

    size_t share = column % 64 == 0 ? divide_up(band->rows, band->count) : 0;
    for (size_t q = 0; q < band->count; q++) {
        uint8_t *sum = band->sums[q] + column * LWE_WORD;
        lwe_fetch_ahead(band, column, q * share, min64((q + 1) * share, band->rows));
        UNROLL
        for (size_t line = 0; line < 3; line++)
            __builtin_prefetch(sum + 64 * line);
        struct partial partial = {0};
        for (size_t i = 0; i < band->rows; i += 2)
            accumulate(&partial, entries + 2 * i, band->weights + q * band->rows + i);
        finish(&partial, sum, skip);
    }
}

SPECIALISED void multiply_tile(const struct lwe_band *band, size_t column, size_t skip,
                               __m256i *entries)
{
    if (column % 64 == 0)
        lwe_fetch_later(band, column);
    if (band->count == 1)
        lone_tile(band, column, skip);
    else
        shared_tile(band, column, skip, entries);
}

static void multiply(const struct lwe_band *shared)
{
    if (shared->row_bytes < TILE) {
        lwe_portable.multiply(shared);
        return;
    }
    const struct lwe_band band = *shared; /* a copy, which stores to the sums cannot alias */
    split_weights(band.weights, band.count * band.rows);
    __m256i entries[2 * LWE_MAX_BAND];
    size_t column = 0;
    for (; column + TILE <= band.row_bytes; column += TILE)
        multiply_tile(&band, column, 0, entries);
    /* The last tile overlaps the one before, so as not to read past a row. */
    if (column < band.row_bytes)
        multiply_tile(&band, band.row_bytes - TILE, column + TILE - band.row_bytes, entries);
}

static void dot(const uint8_t *vectors, const uint8_t *secret, uint32_t *products)
{
    __m256i sum[LWE_GROUP] = {0};
    for (size_t at = 0; at < LWE_VECTOR_BYTES; at += 32) {
        __m256i factor = load(secret + at);
        UNROLL
        for (size_t i = 0; i < LWE_GROUP; i++)
            sum[i] = _mm256_add_epi32(
                sum[i], _mm256_mullo_epi32(load(vectors + i * LWE_VECTOR_BYTES + at), factor));
    }
    __m256i all =
        _mm256_hadd_epi32(_mm256_hadd_epi32(sum[0], sum[1]), _mm256_hadd_epi32(sum[2], sum[3]));
    _mm_storeu_si128((__m128i *)products,
                     _mm_add_epi32(_mm256_castsi256_si128(all), _mm256_extracti128_si256(all, 1)));
}

static void subtract(uint32_t *sum, const uint8_t *rows, size_t width, const uint8_t *factors)
{
    size_t j = 0;
    for (; j + 8 <= width; j += 8) {
        __m256i rest = load(sum + j);
        UNROLL
        for (size_t i = 0; i < LWE_GROUP; i++) {
            __m256i factor = _mm256_set1_epi32((int)load32(factors + i * LWE_WORD));
            __m256i row = load(rows + (i * width + j) * LWE_WORD);
            rest = _mm256_sub_epi32(rest, _mm256_mullo_epi32(row, factor));
        }
        _mm256_storeu_si256((__m256i *)(sum + j), rest);
    }
    for (; j < width; j++)
        for (size_t i = 0; i < LWE_GROUP; i++)
            sum[j] -= load32(factors + i * LWE_WORD) * load32(rows + (i * width + j) * LWE_WORD);
}

static void noise(const uint8_t *uniform, uint32_t *samples)
{
    const __m256i low_halves = _mm256_setr_epi32(0, 2, 4, 6, 0, 2, 4, 6);
    for (size_t i = 0; i < LWE_NOISE_BLOCK; i += 4) {
        __m256i bits = load(uniform + 8 * i);
        __m256i upper = _mm256_srli_epi64(bits, 1), sample = _mm256_setzero_si256();
        UNROLL
        for (size_t k = 0; k < LWE_NOISE_BOUND; k++) {
            __m256i tail = _mm256_set1_epi64x((long long)lwe_noise_tail[k]);
            sample = _mm256_sub_epi64(sample, _mm256_cmpgt_epi64(tail, upper));
        }
        __m256i negative = _mm256_srai_epi32(_mm256_slli_epi32(bits, 31), 31);
        sample = _mm256_sub_epi32(_mm256_xor_si256(sample, negative), negative);
        _mm_storeu_si128((__m128i *)(samples + i),
                         _mm256_castsi256_si128(_mm256_permutevar8x32_epi32(sample, low_halves)));
    }
}

const struct lwe_kernel lwe_avx2 = {"avx2", multiply, dot, subtract, noise};
