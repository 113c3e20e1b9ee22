/* The kernel for any 64-bit processor, and the reference for the others. */
#include "common/ring/scalar.h"

/* A sum doubles at each of the 11 stages, from 2q to at most 2^12 q, so 64 bits hold it with no
 * reduction on the way. Adding this keeps every difference positive. */
#define BIAS (RING_Q << 11)

static inline void butterfly(uint64_t *x, uint64_t *y, const struct ring_factors *twiddles,
                             size_t twiddle)
{
    uint64_t difference = *x + BIAS - *y;
    *x += *y;
    *y = times_factor(difference, twiddles, twiddle);
}

/* The stages that pair values `gap` and 2 `gap` apart. */
static void two_stages(uint64_t *restrict values, size_t gap,
                       const struct ring_factors *restrict twiddles)
{
    for (size_t start = 0, twiddle = RING_DEGREE / (4 * gap); start < RING_DEGREE;
         start += 4 * gap, twiddle++) {
        for (uint64_t *at = values + start; at < values + start + gap; at++) {
            uint64_t a = at[0], b = at[gap], c = at[2 * gap], d = at[3 * gap];
            butterfly(&a, &b, twiddles, 2 * twiddle);
            butterfly(&c, &d, twiddles, 2 * twiddle + 1);
            butterfly(&a, &c, twiddles, twiddle);
            butterfly(&b, &d, twiddles, twiddle);
            at[0] = a, at[gap] = b, at[2 * gap] = c, at[3 * gap] = d;
        }
    }
}

static bool multiply(struct ring_pad *pad, const uint8_t *packed, const struct ring_factors *key,
                     struct ring_hint hint)
{
    (void)hint;
    const struct ring_factors *twiddles = ring_twiddles();
    uint64_t *values = pad->product, reduced = 1;
    for (size_t i = 0; i < RING_DEGREE; i += 2) {
        uint64_t x = load48(packed + i * RING_PACKED_BYTES);
        uint64_t y = load48(packed + (i + 1) * RING_PACKED_BYTES);
        reduced &= is_below(x, RING_Q) & is_below(y, RING_Q);
        x = times_factor(x, key, i);
        y = times_factor(y, key, i + 1);
        butterfly(&x, &y, twiddles, (RING_DEGREE + i) / 2);
        values[i] = x, values[i + 1] = y;
    }
    for (size_t gap = 2; gap < RING_DEGREE; gap *= 4)
        two_stages(values, gap, twiddles);
    for (size_t i = 0; i < RING_DEGREE; i++)
        values[i] = settle(fold(values[i]));
    return reduced;
}

#define EACH_BYTE(byte) (UINT64_C(0x0101010101010101) * (byte))

/* In each byte, the ones among the low 7 bits of that byte of three planes. */
static inline uint64_t count_ones(const uint8_t *planes)
{
    uint64_t nibbles = 0;
    for (size_t plane = 0; plane < 3; plane++) {
        uint64_t bits = load64(planes + plane * RING_NOISE_GROUP) & EACH_BYTE(0x7f);
        bits -= bits >> 1 & EACH_BYTE(0x55);
        nibbles += (bits & EACH_BYTE(0x33)) + (bits >> 2 & EACH_BYTE(0x33));
    }
    return (nibbles & EACH_BYTE(0x0f)) + (nibbles >> 4 & EACH_BYTE(0x0f));
}

static void draw_noise(struct ring_pad *pad, const uint8_t *random, size_t groups)
{
    for (size_t first = 0; first < groups * RING_NOISE_GROUP; first += RING_NOISE_GROUP) {
        for (size_t i = 0; i < RING_NOISE_GROUP; i += 8) {
            const uint8_t *planes = random + first * RING_NOISE_BYTES + i;
            /* The top bit stops a borrow from crossing to the next byte. */
            uint64_t noise =
                (count_ones(planes) | EACH_BYTE(0x80)) - count_ones(planes + 3 * RING_NOISE_GROUP);
            store64((uint8_t *)pad->noise + first + i, noise ^ EACH_BYTE(0x80));
        }
    }
}

static inline uint64_t add_pad(uint64_t value, const struct ring_pad *pad, size_t i)
{
    return settle(fold(value + pad->product[i] + (uint64_t)((int64_t)RING_Q + pad->noise[i])));
}

static void encrypt_block(uint8_t *cipher, const uint8_t *plain, const struct ring_pad *pad,
                          size_t count)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t message = load32(plain + i * RING_PLAIN_BYTES);
        store48(cipher + i * RING_PACKED_BYTES, add_pad(message * RING_SCALE, pad, i));
    }
}

static bool update_block(uint8_t *updated, const uint8_t *cipher, const struct ring_pad *pad,
                         size_t count)
{
    uint64_t reduced = 1;
    for (size_t i = 0; i < count; i++) {
        uint64_t value = load48(cipher + i * RING_PACKED_BYTES);
        reduced &= is_below(value, RING_Q);
        store48(updated + i * RING_PACKED_BYTES, add_pad(value, pad, i));
    }
    return reduced;
}

static unsigned decrypt_block(uint8_t *plain, const uint8_t *cipher, const struct ring_pad *pad,
                              size_t count, uint32_t bound)
{
    uint64_t malformed = 0, noisy = 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t value = load48(cipher + i * RING_PACKED_BYTES);
        uint64_t shifted = settle(fold(value + RING_Q + RING_MARGIN - pad->product[i]));
        uint64_t message = (uint64_t)((__uint128_t)shifted * RING_RECIPROCAL >> 67);
        uint64_t rest = shifted - message * RING_SCALE; /* the noise plus RING_MARGIN */
        malformed |= is_below(RING_Q - 1, value) | message >> 32;
        noisy |= is_below(rest + bound, RING_MARGIN) | is_below(RING_MARGIN + bound, rest);
        store32(plain + i * RING_PLAIN_BYTES, (uint32_t)message);
    }
    return (unsigned)(malformed * RING_MALFORMED | noisy * RING_NOISY);
}

const struct ring_kernel ring_portable = {
    .name = "portable",
    .multiply = multiply,
    .draw_noise = draw_noise,
    .encrypt = encrypt_block,
    .update = update_block,
    .decrypt = decrypt_block,
};
