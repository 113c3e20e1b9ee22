/* Each kernel against the definition, or against its portable twin. */
#include <math.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include <sodium.h>

#include "common/pir/lwe/kernel.h"
#include "common/pir/lwe/matrix.h"
#include "tests/unit/unit.h"

static const struct lwe_kernel *kernels[3];

/* Random bytes that end where an unreadable page begins: sanitizers miss masked vector loads. */
static uint8_t *fenced(size_t size)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE), span = divide_up(size, page) * page;
    uint8_t *map =
        mmap(NULL, span + page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    ck_assert(map != MAP_FAILED && mprotect(map + span, page, PROT_NONE) == 0);
    randombytes_buf(map + span - size, size);
    return map + span - size;
}

static void check_product(const struct lwe_kernel *kernel, size_t rows, size_t width, size_t count,
                          bool extreme)
{
    static const uint32_t edges[] = {0xffffffff, 0x80008000, 0x7fff8000, 0x7fff7fff, 0xffff8000};
    uint8_t *data = fenced(rows * width), *sums[5], *expected[5];
    uint32_t *weights = (uint32_t *)fenced(count * rows * LWE_WORD);
    for (size_t at = 0; extreme && at < rows * width; at++)
        data[at] = at % width % 2 ? 0x80 : 0x7f;
    for (size_t at = 0; extreme && at < count * rows; at++)
        weights[at] = edges[at / rows];

    const uint8_t *row[LWE_MAX_BAND];
    for (size_t i = 0; i < rows; i++)
        row[i] = data + (rows - 1 - i) * width;
    for (size_t q = 0; q < count; q++) {
        sums[q] = fenced(width * LWE_WORD + q % 2);
        expected[q] = fenced(width * LWE_WORD);
        for (size_t j = 0; j < width; j++) {
            uint32_t sum = load32(sums[q] + j * LWE_WORD);
            for (size_t i = 0; i < rows; i++)
                sum += weights[q * rows + i] * ((row[i][j] ^ 0x80U) - 0x80U);
            store32(expected[q] + j * LWE_WORD, sum);
        }
    }
    size_t later = width % 2;
    kernel->multiply(&(struct lwe_band){row, rows, width, weights, sums, count, row, row, later});
    for (size_t q = 0; q < count; q++)
        ck_assert_msg(memcmp(sums[q], expected[q], width * LWE_WORD) == 0,
                      "%s: %zu rows of %zu, sum %zu", kernel->name, rows, width, q);
}

START_TEST(products_follow_the_definition)
{
    for (size_t width = 1; width <= 200; width++)
        check_product(kernels[_i], 4 * (1 + width % 7), width, 1 + width % 5, false);
    check_product(kernels[_i], LWE_MAX_BAND, 4099, 2, false);
    check_product(kernels[_i], LWE_SHORT_BAND, 4099, 5, true);
    check_product(kernels[_i], LWE_MAX_BAND, 131, 5, true);
    check_product(kernels[_i], 16, 4099, 1, true);
}
END_TEST

START_TEST(secret_products_equal_the_portable)
{
    const uint8_t *vectors = fenced(LWE_GROUP * LWE_VECTOR_BYTES + 1);
    const uint8_t *secret = fenced(LWE_VECTOR_BYTES + 3);
    uint32_t got[64] = {0}, expected[64] = {0};
    kernels[_i]->dot(vectors, secret, got);
    lwe_portable.dot(vectors, secret, expected);
    ck_assert_mem_eq(got, expected, sizeof got);

    for (size_t words = 1; words <= COUNT_OF(got); words++) {
        const uint8_t *rows = fenced(LWE_GROUP * words * LWE_WORD);
        kernels[_i]->subtract(got, rows, words, secret);
        lwe_portable.subtract(expected, rows, words, secret);
        ck_assert_mem_eq(got, expected, sizeof got);
    }
}
END_TEST

START_TEST(noise_steps_at_each_threshold)
{
    /* Just below threshold k the magnitude is k + 1, and on it k. */
    for (uint64_t variant = 0; variant < 4; variant++) {
        uint64_t below = variant / 2, sign = variant % 2;
        uint8_t uniform[8 * LWE_NOISE_BLOCK];
        uint32_t noise[LWE_NOISE_BLOCK];
        memset(uniform, 0xff, sizeof uniform);
        for (size_t k = 0; k < LWE_NOISE_BOUND; k++)
            store64(uniform + 8 * k, (lwe_noise_tail[k] - below) << 1 | sign);
        kernels[_i]->noise(uniform, noise);
        for (size_t k = 0; k < LWE_NOISE_BLOCK; k++) {
            int magnitude = k < LWE_NOISE_BOUND ? (int)(k + below) : 0;
            ck_assert_int_eq((int32_t)noise[k], sign ? -magnitude : magnitude);
        }
    }
}
END_TEST

START_TEST(the_noise_table_is_gaussian)
{
    const double sigma = 6.4;
    double tail = 0;
    for (int k = 100; k >= 0; k--) {
        double expected = ldexp(tail, 63),
               entry = k < LWE_NOISE_BOUND ? (double)lwe_noise_tail[k] : 0;
        ck_assert_msg(fabs(entry - expected) <= 0.5 + expected * 1e-12, "entry %d", k);
        tail += 2 * exp(-k * k / (2 * sigma * sigma)) / (sigma * sqrt(2 * M_PI));
    }
}
END_TEST

START_TEST(the_vector_matrix_equals_openssl)
{
    /* Rows in which the counter carries into its second, third and fourth bytes, and the last. */
    static const uint64_t firsts[] = {0, 1, 2, 3, 203, 52427, LWE_MAX_ROWS - 1};
    static uint8_t got[5 * LWE_VECTOR_BYTES], expected[sizeof got];
    for (size_t i = 0; i < COUNT_OF(firsts); i++) {
        struct lwe_matrix vector, plain;
        const uint8_t *id = fenced(ID_BYTES);
        ck_assert(lwe_matrix_open(&vector, id, lwe_expander_at((size_t)_i)));
        ck_assert(lwe_matrix_open(&plain, id, NULL));
        ck_assert(lwe_matrix_rows(&vector, firsts[i], 5, got));
        ck_assert(lwe_matrix_rows(&plain, firsts[i], 5, expected));
        ck_assert(memcmp(got, expected, sizeof got) == 0);
        lwe_matrix_close(&vector);
        lwe_matrix_close(&plain);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    const struct lwe_kernel *all[] = {&lwe_portable, lwe_kernel_avx2(), lwe_kernel_vnni()};
    int usable = 0;
    for (size_t i = 0; i < COUNT_OF(all); i++)
        if (all[i])
            kernels[usable++] = all[i];
    tcase_add_loop_test(tests, products_follow_the_definition, 0, usable);
    tcase_add_loop_test(tests, secret_products_equal_the_portable, 1, usable);
    tcase_add_loop_test(tests, noise_steps_at_each_threshold, 0, usable);
    tcase_add_test(tests, the_noise_table_is_gaussian);
    for (int i = 0; lwe_expander_at((size_t)i); i++)
        tcase_add_loop_test(tests, the_vector_matrix_equals_openssl, i, i + 1);
}
