/* The kernel for AVX2 with FMA, on four coefficients at a time. A sum doubles at each stage of the
 * transform, so sums are folded after the third, seventh and eleventh; the largest is then 13.2q.
 */
#include "common/ring/avx2.h"

KERNEL_INLINE void butterfly(__m256d *x, __m256d *y, __m256d twiddle)
{
    __m256d difference = _mm256_sub_pd(*x, *y);
    *x = _mm256_add_pd(*x, *y);
    *y = times(difference, twiddle);
}

/* Transposes the 2 by 2 squares of lanes. */
KERNEL_INLINE void swap_lanes(__m256d *x, __m256d *y)
{
    __m256d even = _mm256_unpacklo_pd(*x, *y);
    *y = _mm256_unpackhi_pd(*x, *y);
    *x = even;
}

KERNEL_INLINE void swap_halves(__m256d *x, __m256d *y)
{
    __m256d low = _mm256_permute2f128_pd(*x, *y, 0x20);
    *y = _mm256_permute2f128_pd(*x, *y, 0x31);
    *x = low;
}

/* Four packed values. The two loads overlap so as to stay within their 24 bytes. */
KERNEL_INLINE __m256i unpack(const uint8_t *from)
{
    const __m256i order = _mm256_setr_epi8(0, 1, 2, 3, 4, 5, -1, -1, 6, 7, 8, 9, 10, 11, -1, -1, 4,
                                           5, 6, 7, 8, 9, -1, -1, 10, 11, 12, 13, 14, 15, -1, -1);
    return _mm256_shuffle_epi8(_mm256_loadu2_m128i((const void *)(from + 8), (const void *)from),
                               order);
}

KERNEL_INLINE void pack(uint8_t *to, __m256i values)
{
    const __m128i order = _mm_setr_epi8(0, 1, 2, 3, 4, 5, 8, 9, 10, 11, 12, 13, -1, -1, -1, -1);
    values = _mm256_shuffle_epi8(values, _mm256_broadcastsi128_si256(order));
    values = _mm256_permutevar8x32_epi32(values, _mm256_setr_epi32(0, 1, 2, 4, 5, 6, 3, 7));
    _mm_storeu_si128((void *)to, _mm256_castsi256_si128(values));
    _mm_storel_epi64((void *)(to + 16), _mm256_extracti128_si256(values, 1));
}

/* A packed value that is not below q sets bit 48 of its lane of `excess`. */
KERNEL_INLINE __m256i unpack_checked(const uint8_t *from, __m256i *excess)
{
    __m256i values = unpack(from);
    *excess = _mm256_or_si256(*excess, _mm256_add_epi64(values, splat(RING_FOLD)));
    return values;
}

KERNEL_INLINE bool has_bit(__m256i lanes, unsigned bit)
{
    return !_mm256_testz_si256(lanes, splat(UINT64_C(1) << bit));
}

/* The products of evaluations, then the stages with gaps 1, 2 and 4. It leaves the middle lanes of
 * each vector swapped. Pairs of vectors go side by side, since each stage waits for the last. */
static bool first_stages(double *values, const uint8_t *packed, const double *key,
                         const double *twiddles, struct prefetcher *next)
{
    enum {
        PAIRS = 4
    };
    __m256i excess = _mm256_setzero_si256();
    for (size_t at = 0; at < RING_DEGREE; at += 8 * PAIRS) {
        __m256d v[2 * PAIRS];
        size_t node = (RING_DEGREE + at) / 8;
        prefetch_step(next);
        UNROLLED (i, 2 * PAIRS) {
            __m256i a = unpack_checked(packed + (at + LANES * i) * RING_PACKED_BYTES, &excess);
            v[i] = times(to_real(a), _mm256_load_pd(key + at + LANES * i));
        }
        UNROLLED (i, PAIRS) {
            __m256d four = _mm256_load_pd(twiddles + 4 * (node + i));
            swap_lanes(v + 2 * i, v + 2 * i + 1);
            butterfly(v + 2 * i, v + 2 * i + 1, _mm256_permute4x64_pd(four, SWAP_MIDDLE));
        }
        UNROLLED (i, PAIRS) {
            __m256d two = _mm256_broadcast_pd((const void *)(twiddles + 2 * (node + i)));
            swap_halves(v + 2 * i, v + 2 * i + 1);
            butterfly(v + 2 * i, v + 2 * i + 1, two);
        }
        UNROLLED (i, PAIRS) {
            swap_lanes(v + 2 * i, v + 2 * i + 1);
            butterfly(v + 2 * i, v + 2 * i + 1, _mm256_set1_pd(twiddles[node + i]));
            _mm256_store_pd(values + at + 8 * i, fold(v[2 * i]));
            _mm256_store_pd(values + at + 8 * i + LANES, v[2 * i + 1]);
        }
    }
    return !has_bit(excess, 48);
}

enum ending {
    KEEP_SUMS,
    FOLD_SUMS,
    FINISH
};

/* The stages that pair values `gap` and 2 `gap` apart. */
KERNEL_INLINE void two_stages(double *values, size_t gap, const double *twiddles,
                              enum ending ending, struct prefetcher *next)
{
    for (size_t start = 0; start < RING_DEGREE; start += 4 * gap) {
        size_t node = (RING_DEGREE + start) / (4 * gap);
        __m256d left = _mm256_set1_pd(twiddles[2 * node]);
        __m256d right = _mm256_set1_pd(twiddles[2 * node + 1]);
        __m256d both = _mm256_set1_pd(twiddles[node]);
        for (double *at = values + start; at < values + start + gap; at += LANES) {
            if (ending == FOLD_SUMS)
                prefetch_step(next);
            __m256d v[4];
            UNROLLED (i, 4)
                v[i] = _mm256_load_pd(at + i * gap);
            butterfly(v, v + 1, left);
            butterfly(v + 2, v + 3, right);
            butterfly(v, v + 2, both);
            butterfly(v + 1, v + 3, both);
            UNROLLED (i, 4) {
                if (ending != KEEP_SUMS && i < 2)
                    v[i] = fold(v[i]);
                if (ending == FINISH)
                    v[i] =
                        _mm256_permute4x64_pd(_mm256_castsi256_pd(to_residue(v[i])), SWAP_MIDDLE);
                _mm256_store_pd(at + i * gap, v[i]);
            }
        }
    }
}

OUT_OF_LINE bool transform(struct ring_pad *pad, const uint8_t *packed,
                           const struct ring_factors *key, struct ring_hint hint)
{
    struct prefetcher next = prefetcher_of(hint);
    const double *twiddles = ring_twiddles()->centred;
    /* Only vector loads and stores, which may alias any type, go through this pointer. */
    double *values = (void *)pad->product;
    bool reduced = first_stages(values, packed, key->centred, twiddles, &next);
    two_stages(values, 8, twiddles, KEEP_SUMS, &next);
    two_stages(values, 32, twiddles, FOLD_SUMS, &next);
    two_stages(values, 128, twiddles, KEEP_SUMS, &next);
    two_stages(values, 512, twiddles, FINISH, &next);
    return reduced;
}

static bool multiply(struct ring_pad *pad, const uint8_t *packed, const struct ring_factors *key,
                     struct ring_hint hint)
{
    unsigned callers = enter_environment();
    bool reduced = transform(pad, packed, key, hint);
    _mm_setcsr(callers);
    return reduced;
}

static void draw_noise(struct ring_pad *pad, const uint8_t *random, size_t groups)
{
    const __m256i table = _mm256_broadcastsi128_si256(ones_in_nibbles());
    for (size_t i = 0; i < groups * RING_NOISE_GROUP; i += 32) {
        size_t within = i % RING_NOISE_GROUP;
        const uint8_t *planes = random + (i - within) * RING_NOISE_BYTES + within;
        __m256i noise = _mm256_setzero_si256();
        UNROLLED (plane, RING_NOISE_BYTES) {
            __m256i bits = _mm256_loadu_si256((const void *)(planes + plane * RING_NOISE_GROUP));
            __m256i low = _mm256_and_si256(bits, _mm256_set1_epi8(15));
            __m256i high = _mm256_and_si256(_mm256_srli_epi16(bits, 4), _mm256_set1_epi8(7));
            __m256i ones =
                _mm256_add_epi8(_mm256_shuffle_epi8(table, low), _mm256_shuffle_epi8(table, high));
            noise = plane < 3 ? _mm256_add_epi8(noise, ones) : _mm256_sub_epi8(noise, ones);
        }
        _mm256_store_si256((void *)(pad->noise + i), noise);
    }
}

/* From any positive integer to below q. */
KERNEL_INLINE __m256i reduce(__m256i value)
{
    value = _mm256_add_epi64(_mm256_and_si256(value, splat((UINT64_C(1) << 48) - 1)),
                             _mm256_mul_epu32(_mm256_srli_epi64(value, 48), splat(RING_FOLD)));
    __m256d less = _mm256_castsi256_pd(_mm256_sub_epi64(value, splat(RING_Q)));
    return _mm256_castpd_si256(_mm256_blendv_pd(less, _mm256_castsi256_pd(value), less));
}

KERNEL_INLINE __m256i add_pad(__m256i value, const struct ring_pad *pad, size_t i)
{
    __m256i noise = _mm256_cvtepi8_epi64(_mm_loadu_si32(pad->noise + i));
    value = _mm256_add_epi64(value, _mm256_load_si256((const void *)(pad->product + i)));
    return reduce(_mm256_add_epi64(value, _mm256_add_epi64(noise, splat(RING_Q))));
}

static void encrypt_block(uint8_t *cipher, const uint8_t *plain, const struct ring_pad *pad,
                          size_t count)
{
    for (size_t i = 0; i < count; i += LANES) {
        __m256i message =
            _mm256_cvtepu32_epi64(_mm_loadu_si128((const void *)(plain + i * RING_PLAIN_BYTES)));
        pack(cipher + i * RING_PACKED_BYTES,
             add_pad(_mm256_mul_epu32(message, splat(RING_SCALE)), pad, i));
    }
}

static bool update_block(uint8_t *updated, const uint8_t *cipher, const struct ring_pad *pad,
                         size_t count)
{
    __m256i excess = _mm256_setzero_si256();
    for (size_t i = 0; i < count; i += LANES)
        pack(updated + i * RING_PACKED_BYTES,
             add_pad(unpack_checked(cipher + i * RING_PACKED_BYTES, &excess), pad, i));
    return !has_bit(excess, 48);
}

OUT_OF_LINE unsigned decode(uint8_t *plain, const uint8_t *cipher, const struct ring_pad *pad,
                            size_t count, uint32_t bound)
{
    const __m256d rounder = _mm256_set1_pd(0x1.8p52), sign = _mm256_set1_pd(-0.0);
    __m256i excess = _mm256_setzero_si256(), messages = excess;
    __m256d loudest = _mm256_setzero_pd();
    for (size_t i = 0; i < count; i += LANES) {
        __m256i value = unpack_checked(cipher + i * RING_PACKED_BYTES, &excess);
        value = _mm256_sub_epi64(_mm256_add_epi64(value, splat(RING_Q + RING_MARGIN)),
                                 _mm256_load_si256((const void *)(pad->product + i)));
        __m256d centred = _mm256_sub_pd(to_real(reduce(value)), _mm256_set1_pd(RING_MARGIN));
        /* This rounds to the right message: the true quotient is at least 2^-17 away from any half,
         * and the computed one is off by under 2^-20. */
        __m256d rounded = _mm256_fmadd_pd(centred, _mm256_set1_pd(1.0 / RING_SCALE), rounder);
        __m256d noise =
            _mm256_fnmadd_pd(_mm256_sub_pd(rounded, rounder), _mm256_set1_pd(RING_SCALE), centred);
        loudest = _mm256_max_pd(loudest, _mm256_andnot_pd(sign, noise));
        __m256i message = _mm256_castpd_si256(rounded);
        messages = _mm256_or_si256(messages, message);
        message = _mm256_permutevar8x32_epi32(message, _mm256_setr_epi32(0, 2, 4, 6, 0, 0, 0, 0));
        _mm_storeu_si128((void *)(plain + i * RING_PLAIN_BYTES), _mm256_castsi256_si128(message));
    }
    unsigned malformed = has_bit(excess, 48);
    malformed |= has_bit(messages, 32);
    unsigned noisy =
        _mm256_movemask_pd(_mm256_cmp_pd(loudest, _mm256_set1_pd(bound), _CMP_GT_OQ)) != 0;
    return malformed * RING_MALFORMED | noisy * RING_NOISY;
}

static unsigned decrypt_block(uint8_t *plain, const uint8_t *cipher, const struct ring_pad *pad,
                              size_t count, uint32_t bound)
{
    unsigned callers = enter_environment();
    unsigned faults = decode(plain, cipher, pad, count, bound);
    _mm_setcsr(callers);
    return faults;
}

#define ARITHMETIC                                                                                 \
    .multiply = multiply, .draw_noise = draw_noise, .encrypt = encrypt_block,                      \
    .update = update_block, .decrypt = decrypt_block

const struct ring_kernel ring_avx2 = {.name = "avx2", ARITHMETIC};
const struct ring_kernel ring_avx2_vaes = {
    .name = "avx2+vaes", .keystream = keystream_vaes256, ARITHMETIC};
