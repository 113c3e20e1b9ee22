/* The kernel for AVX-512 with IFMA, VBMI and VAES. */
#include "common/ring/ifma.h"

KERNEL_INLINE void pack(uint8_t *to, __m512i low, __m512i high)
{
    static const uint16_t order[64] = {0,  1,  2,  4,  5,  6,  8,  9,  10, 12, 13, 14,
                                       16, 17, 18, 20, 21, 22, 24, 25, 26, 28, 29, 30,
                                       32, 33, 34, 36, 37, 38, 40, 41, 42, 44, 45, 46,
                                       48, 49, 50, 52, 53, 54, 56, 57, 58, 60, 61, 62};
    __m512i tail = _mm512_permutexvar_epi16(_mm512_loadu_si512(order + 32), high);
    _mm512_storeu_si512(to, _mm512_permutex2var_epi16(low, _mm512_loadu_si512(order), high));
    _mm256_storeu_si256((void *)(to + 64), _mm512_castsi512_si256(tail));
}

static void draw_noise(struct ring_pad *pad, const uint8_t *random, size_t groups)
{
    /* The ones in each number below 128, as a table in two registers. */
    const __m512i nibble = _mm512_broadcast_i32x4(ones_in_nibbles());
    const __m512i two_bits =
        _mm512_setr_epi64(0, 0, 0x0101010101010101, 0x0101010101010101, 0x0101010101010101,
                          0x0101010101010101, 0x0202020202020202, 0x0202020202020202);
    const __m512i low = _mm512_add_epi8(nibble, two_bits);
    const __m512i high = _mm512_add_epi8(low, _mm512_set1_epi8(1));
    for (size_t first = 0; first < groups * RING_NOISE_GROUP; first += RING_NOISE_GROUP) {
        __m512i noise = _mm512_setzero_si512();
        UNROLLED (plane, RING_NOISE_BYTES) {
            __m512i bits =
                _mm512_loadu_si512(random + first * RING_NOISE_BYTES + plane * RING_NOISE_GROUP);
            __m512i ones = _mm512_permutex2var_epi8(low, bits, high);
            noise = plane < 3 ? _mm512_add_epi8(noise, ones) : _mm512_sub_epi8(noise, ones);
        }
        _mm512_store_si512(pad->noise + first, noise);
    }
}

KERNEL_INLINE __m512i add_pad(__m512i value, const struct ring_pad *pad, size_t i)
{
    __m512i noise = _mm512_cvtepi8_epi64(_mm_loadl_epi64((const void *)(pad->noise + i)));
    value = _mm512_add_epi64(value, _mm512_load_si512(pad->product + i));
    return settle(fold(_mm512_add_epi64(value, _mm512_add_epi64(noise, splat(RING_Q)))));
}

KERNEL_INLINE __m512i encrypt_eight(const uint8_t *plain, const struct ring_pad *pad, size_t i)
{
    __m512i message =
        _mm512_cvtepu32_epi64(_mm256_loadu_si256((const void *)(plain + i * RING_PLAIN_BYTES)));
    return add_pad(_mm512_mul_epu32(message, splat(RING_SCALE)), pad, i);
}

static void encrypt_block(uint8_t *cipher, const uint8_t *plain, const struct ring_pad *pad,
                          size_t count)
{
    for (size_t i = 0; i < count; i += RING_STEP)
        pack(cipher + i * RING_PACKED_BYTES, encrypt_eight(plain, pad, i),
             encrypt_eight(plain, pad, i + LANES));
}

static bool update_block(uint8_t *updated, const uint8_t *cipher, const struct ring_pad *pad,
                         size_t count)
{
    __m512i largest = _mm512_setzero_si512();
    for (size_t i = 0; i < count; i += RING_STEP) {
        struct pair values = unpack(cipher + i * RING_PACKED_BYTES);
        largest = largest_of(largest, values);
        pack(updated + i * RING_PACKED_BYTES, add_pad(values.low, pad, i),
             add_pad(values.high, pad, i + LANES));
    }
    return all_below(largest, RING_Q);
}

/* Returns eight messages, and raises `loudest` to the size of their noise. */
KERNEL_INLINE __m512i decode(__m512i value, const uint64_t *product, __m512i *loudest)
{
    value = _mm512_sub_epi64(_mm512_add_epi64(value, splat(RING_Q + RING_MARGIN)),
                             _mm512_load_si512(product));
    value = settle(fold(value));
    __m512i message = _mm512_srli_epi64(
        _mm512_madd52hi_epu64(_mm512_setzero_si512(), value, splat(RING_RECIPROCAL)), 67 - 52);
    __m512i centre = _mm512_madd52lo_epu64(splat(RING_MARGIN), message, splat(RING_SCALE));
    *loudest = _mm512_max_epu64(*loudest, _mm512_abs_epi64(_mm512_sub_epi64(value, centre)));
    return message;
}

static unsigned decrypt_block(uint8_t *plain, const uint8_t *cipher, const struct ring_pad *pad,
                              size_t count, uint32_t bound)
{
    const __m512i low_halves =
        _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
    __m512i largest = _mm512_setzero_si512(), largest_message = largest, loudest = largest;
    for (size_t i = 0; i < count; i += RING_STEP) {
        struct pair values = unpack(cipher + i * RING_PACKED_BYTES);
        struct pair messages = {decode(values.low, pad->product + i, &loudest),
                                decode(values.high, pad->product + i + LANES, &loudest)};
        largest = largest_of(largest, values);
        largest_message = largest_of(largest_message, messages);
        _mm512_storeu_si512(plain + i * RING_PLAIN_BYTES,
                            _mm512_permutex2var_epi32(messages.low, low_halves, messages.high));
    }
    unsigned malformed = !all_below(largest, RING_Q);
    malformed |= !all_below(largest_message, UINT64_C(1) << 32);
    unsigned noisy = !all_below(loudest, (uint64_t)bound + 1);
    return malformed * RING_MALFORMED | noisy * RING_NOISY;
}

const struct ring_kernel ring_ifma = {
    .name = "ifma",
    .keystream = keystream_vaes512,
    .multiply = ifma_multiply,
    .draw_noise = draw_noise,
    .encrypt = encrypt_block,
    .update = update_block,
    .decrypt = decrypt_block,
};
