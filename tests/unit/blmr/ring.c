/* Every ring kernel that this processor runs, against plain arithmetic and the portable kernel. */
#include <fenv.h>

#include <sodium.h>

#include "common/ring/keystream.h"
#include "common/ring/scalar.h"
#include "tests/unit/unit.h"

#define N RING_DEGREE
#define Q RING_Q

static struct ring_factors key;
static struct ring_pad pad, expected;
static uint8_t packed[RING_ELEMENT_BYTES];
static const struct ring_hint hint = {packed, packed, sizeof packed, sizeof packed};

static uint64_t times(uint64_t a, uint64_t b)
{
    return (uint64_t)((__uint128_t)a * b % Q);
}

static uint64_t power(uint64_t base, uint64_t exponent)
{
    uint64_t result = 1;
    for (; exponent; exponent /= 2, base = times(base, base))
        result = exponent % 2 ? times(result, base) : result;
    return result;
}

/* With `edges`, most values are at the ends and the middle of the range. */
static void draw(uint64_t *values, bool edges)
{
    const uint64_t edge[] = {0, 1, 21, Q / 2, Q / 2 + 1, Q - 21, Q - 2, Q - 1};
    randombytes_buf(values, N * sizeof *values);
    for (size_t i = 0; i < N; i++)
        values[i] = edges && values[i] >> 61 ? edge[values[i] % COUNT_OF(edge)] : values[i] % Q;
}

static uint8_t *pack(const uint64_t *values)
{
    for (size_t i = 0; i < N; i++)
        store48(packed + 6 * i, values[i]);
    return packed;
}

static uint8_t *evaluate(const uint64_t *coefficients)
{
    static uint64_t values[N];
    for (size_t i = 0; i < N; i++) {
        uint64_t reversed = 0;
        for (unsigned bit = 0; bit < 11; bit++)
            reversed |= (i >> bit & 1) << (10 - bit);
        uint64_t root = power(RING_PSI, 2 * reversed + 1);
        values[i] = 0;
        for (size_t j = N; j-- > 0;)
            values[i] = (times(values[i], root) + coefficients[j]) % Q;
    }
    return pack(values);
}

START_TEST(product_is_the_schoolbook_one)
{
    static uint64_t a[N], k[N];
    ck_assert_uint_eq(power(RING_PSI, N), Q - 1);
    draw(a, false);
    draw(k, false);
    for (size_t i = 0; i < N; i++) {
        __uint128_t sum = 0;
        for (size_t j = 0; j < N; j++)
            sum += (__uint128_t)a[j] * (j <= i ? k[i - j] : Q - k[N + i - j]);
        expected.product[i] = (uint64_t)(sum % Q);
    }
    ring_prepare(&key, evaluate(k));
    evaluate(a);
    for (size_t i = 0; ring_kernel_at(i); i++) {
        memset(&pad, 0, sizeof pad);
        ck_assert(ring_kernel_at(i)->multiply(&pad, packed, &key, hint));
        ck_assert_mem_eq(pad.product, expected.product, sizeof pad.product);
    }
}
END_TEST

START_TEST(prepared_factors_match_division)
{
    uint64_t values[N], scaled[N];
    draw(values, true);
    for (size_t i = 0; i < N; i++)
        scaled[i] = times(values[i], N);
    ring_prepare(&key, pack(scaled));
    for (size_t i = 0; i < N; i++) {
        ck_assert_uint_eq(key.value[i], values[i]);
        ck_assert_uint_eq(key.quotient[i], (uint64_t)(((__uint128_t)values[i] << 64) / Q));
        ck_assert_int_eq((int64_t)key.centred[i],
                         (int64_t)values[i] - (values[i] > Q / 2 ? (int64_t)Q : 0));
    }
}
END_TEST

/* Equal values make the largest sums, and two values that alternate the largest differences. */
START_TEST(products_agree_at_the_extremes)
{
    const struct ring_kernel *kernel = ring_kernel_at((size_t)_i);
    const uint64_t pairs[][2] = {{Q - 1, 0}, {0, Q - 1}, {Q / 2, Q / 2 + 1}, {Q / 2 + 1, Q / 2}};
    uint64_t a[N], k[N];
    for (size_t round = 0; round < 400; round++) {
        draw(a, round % 2);
        draw(k, round % 2);
        for (size_t i = 0; round < 96 && i < N; i++) {
            a[i] = pairs[round % 4][i >> (round / 4 % 12) & 1];
            k[i] = round < 48 ? N : Q - N;
        }
        ring_prepare(&key, pack(k));
        ck_assert(ring_portable.multiply(&expected, pack(a), &key, hint));
        ck_assert(kernel->multiply(&pad, packed, &key, hint));
        ck_assert_mem_eq(pad.product, expected.product, sizeof pad.product);
        /* The constant coefficient is the mean of the evaluations. */
        __uint128_t sum = 0;
        for (size_t i = 0; i < N; i++)
            sum += (__uint128_t)a[i] * k[i];
        ck_assert_uint_eq(times(pad.product[0], N), (uint64_t)(sum % Q));
    }
}
END_TEST

START_TEST(a_value_out_of_range_is_seen_anywhere)
{
    const struct ring_kernel *kernel = ring_kernel_at((size_t)_i);
    uint8_t out[RING_ELEMENT_BYTES];
    for (size_t at = 0; at < N; at += at < 64 || at >= N - 80 ? 1 : 61) {
        const uint64_t values[] = {Q, LOW_48, Q - 1};
        for (size_t i = 0; i < COUNT_OF(values); i++) {
            bool fits = values[i] < Q;
            memset(packed, 0, sizeof packed);
            store48(packed + 6 * at, values[i]);
            ck_assert(ring_is_reduced(packed) == fits);
            ck_assert(kernel->multiply(&pad, packed, &key, hint) == fits);
            memset(&pad, 0, sizeof pad);
            ck_assert(kernel->update(out, packed, &pad, N) == fits);
            ck_assert(!(kernel->decrypt(out, packed, &pad, N, 1) & RING_MALFORMED) == fits);
        }
    }
}
END_TEST

START_TEST(noise_counts_its_bits)
{
    uint8_t random[N * RING_NOISE_BYTES];
    randombytes_buf(random, sizeof random);
    /* The first group is all 21, and the second all -21. */
    memset(random, 0xff, 768);
    memset(random + 192, 0x80, 384);
    ring_kernel_at((size_t)_i)->draw_noise(&pad, random, N / RING_NOISE_GROUP);
    ck_assert(pad.noise[0] == 21 && pad.noise[64] == -21);
    for (size_t i = 0; i < N; i++) {
        int noise = 0;
        for (size_t plane = 0; plane < 6; plane++)
            noise += (plane < 3 ? 1 : -1) *
                     __builtin_popcount(random[i / 64 * 384 + plane * 64 + i % 64] & 0x7fU);
        ck_assert(pad.noise[i] == noise);
    }
}
END_TEST

START_TEST(pads_are_added_modulo_q_and_nothing_more_is_written)
{
    const struct ring_kernel *kernel = ring_kernel_at((size_t)_i);
    uint64_t values[N];
    uint8_t plain[4 * N], out[2][RING_ELEMENT_BYTES + 64], want[2][sizeof out[0]];
    for (size_t count = RING_STEP; count <= N; count += RING_STEP) {
        draw(values, true);
        draw(pad.product, true);
        randombytes_buf(plain, sizeof plain);
        memset(out, 0x5a, sizeof out);
        memset(want, 0x5a, sizeof want);
        for (size_t i = 0; i < count; i++) {
            const uint32_t messages[] = {0, UINT32_MAX, load32(plain + 4 * i)};
            uint64_t message = messages[i % 3];
            store32(plain + 4 * i, (uint32_t)message);
            pad.noise[i] = (int8_t)((int)(i % 43) - 21);
            uint64_t sum = pad.product[i] + Q + i % 43 - 21;
            store48(want[0] + 6 * i, (sum + message * RING_SCALE) % Q);
            store48(want[1] + 6 * i, (sum + values[i]) % Q);
        }
        kernel->encrypt(out[0], plain, &pad, count);
        ck_assert(kernel->update(out[1], pack(values), &pad, count));
        ck_assert_mem_eq(out, want, sizeof out);
    }
}
END_TEST

/* Decrypts one message with this noise, in lane `at` among quiet zeros. */
static unsigned decode(const struct ring_kernel *kernel, size_t at, uint32_t *message,
                       int64_t noise, uint32_t bound)
{
    uint8_t plain[4 * RING_STEP];
    for (size_t i = 0; i < RING_STEP; i++) {
        uint64_t offset = (uint64_t)*message * RING_SCALE + (uint64_t)((int64_t)Q + noise);
        store48(packed + 6 * i, (pad.product[i] + (i == at ? offset : 0)) % Q);
    }
    unsigned faults = kernel->decrypt(plain, packed, &pad, RING_STEP, bound);
    *message = load32(plain + 4 * at);
    return faults;
}

START_TEST(decoder_is_exact_at_its_extremes)
{
    const struct ring_kernel *kernel = ring_kernel_at((size_t)_i);
    const uint32_t edges[] = {0, 1, 65535, 65536, 65537, 1U << 31, UINT32_MAX - 1, UINT32_MAX};
    for (size_t round = 0; round < 32 * RING_STEP; round++) {
        size_t at = round % RING_STEP, pick = round / RING_STEP;
        uint32_t sent = pick < COUNT_OF(edges) ? edges[pick] : randombytes_random();
        draw(pad.product, true);
        for (int64_t sign = -1; sign <= 1; sign += 2) {
            uint32_t message = sent;
            ck_assert_uint_eq(decode(kernel, at, &message, sign * 32767, 32767), 0);
            ck_assert_uint_eq(decode(kernel, at, &message, sign * 32767, 32766), RING_NOISY);
            ck_assert_uint_eq(decode(kernel, at, &message, sign * 34, 34), 0);
            ck_assert_uint_eq(decode(kernel, at, &message, sign * 35, 34), RING_NOISY);
            ck_assert_uint_eq(message, sent);

            unsigned faults = decode(kernel, at, &message, sign * 32768, 32766);
            if (sent == (sign < 0 ? 0 : UINT32_MAX))
                ck_assert(faults & RING_MALFORMED);
            else
                ck_assert(faults == RING_NOISY && message == sent + sign);
        }
    }
}
END_TEST

START_TEST(keystream_is_openssls)
{
    const struct ring_kernel *kernel = ring_kernel_at((size_t)_i);
    struct keystream openssl;
    ASSERT_OK(keystream_open(&openssl, &err));
    for (size_t size = 384; size <= KEYSTREAM_MAX_BYTES; size += 384) {
        uint8_t seed[AES_KEY_BYTES + 8];
        uint8_t out[KEYSTREAM_MAX_BYTES + 64] = {0}, want[sizeof out] = {0};
        randombytes_buf(seed, sizeof seed);
        ck_assert(keystream_read(&openssl, want, size, seed, load64(seed + AES_KEY_BYTES)));
        kernel->keystream(out, size, seed, load64(seed + AES_KEY_BYTES));
        ck_assert_mem_eq(out, want, sizeof out);
    }
    keystream_close(&openssl);
}
END_TEST

START_TEST(the_floating_point_environment_is_neither_felt_nor_changed)
{
    const struct ring_kernel *kernel = ring_kernel_at((size_t)_i);
    const int modes[] = {FE_TONEAREST, FE_UPWARD, FE_DOWNWARD, FE_TOWARDZERO};
    static uint64_t values[N];
    static uint8_t plain[N * RING_PLAIN_BYTES], cipher[RING_ELEMENT_BYTES], opened[sizeof plain];
    feclearexcept(FE_ALL_EXCEPT);
    feenableexcept(FE_ALL_EXCEPT);
    for (size_t i = 0; i < COUNT_OF(modes); i++) {
        fesetround(modes[i]);
        draw(values, true);
        ring_prepare(&key, pack(values));
        draw(values, true);
        ck_assert(ring_portable.multiply(&expected, pack(values), &key, hint));
        ck_assert(kernel->multiply(&pad, packed, &key, hint));
        ck_assert_mem_eq(pad.product, expected.product, sizeof pad.product);

        randombytes_buf(plain, sizeof plain);
        ring_portable.draw_noise(&pad, packed, N / RING_NOISE_GROUP);
        kernel->encrypt(cipher, plain, &pad, N);
        ck_assert_uint_eq(kernel->decrypt(opened, cipher, &pad, N, 21), 0);
        ck_assert_mem_eq(opened, plain, sizeof plain);
        ck_assert(fegetround() == modes[i] && fetestexcept(FE_ALL_EXCEPT) == 0);
    }
    fesetenv(FE_DFL_ENV);
}
END_TEST

void add_tests(TCase *tests)
{
    int kernels = 0;
    for (; ring_kernel_at((size_t)kernels); kernels++) {
        if (ring_kernel_at((size_t)kernels)->keystream)
            tcase_add_loop_test(tests, keystream_is_openssls, kernels, kernels + 1);
    }
    tcase_add_test(tests, product_is_the_schoolbook_one);
    tcase_add_test(tests, prepared_factors_match_division);
    tcase_add_loop_test(tests, products_agree_at_the_extremes, 0, kernels);
    tcase_add_loop_test(tests, a_value_out_of_range_is_seen_anywhere, 0, kernels);
    tcase_add_loop_test(tests, noise_counts_its_bits, 0, kernels);
    tcase_add_loop_test(tests, pads_are_added_modulo_q_and_nothing_more_is_written, 0, kernels);
    tcase_add_loop_test(tests, decoder_is_exact_at_its_extremes, 0, kernels);
    tcase_add_loop_test(tests, the_floating_point_environment_is_neither_felt_nor_changed, 0,
                        kernels);
}
