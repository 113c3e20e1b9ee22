/* The scan of shamir and dpf: subfields, every XOR kernel, and the choice between XORs and
 * multiplication, each against the portable multiplication. */
#include <malloc.h>
#include <pthread.h>
#include <stdlib.h>

#include <isa-l/erasure_code.h>
#include <sodium.h>

#include "common/base/bytes.h"
#include "common/pir/scratch.h"
#include "common/pir/subfield.h"
#include "common/pir/weighted_sum.h"
#include "common/pir/xor_scan.h"
#include "tests/unit/unit.h"

enum {
    MOST_OUTPUTS = 70,
    GUARD = 64
};

START_TEST(subfields_are_fields_and_are_told_apart)
{
    unsigned bits = 1U << _i;
    uint8_t elements[259];
    for (unsigned x = 0; x < sizeof elements; x++)
        elements[x] = (uint8_t)x;
    subfield_project(bits, elements, sizeof elements);
    for (unsigned x = 0; x < sizeof elements; x++) {
        /* The elements of GF(2^bits) are those that squaring `bits` times brings back. */
        uint8_t power = elements[x];
        for (unsigned n = 0; n < bits; n++)
            power = gf_mul(power, power);
        ck_assert_uint_eq(power, elements[x]);
        ck_assert_uint_eq(elements[x] % (1U << bits), x % (1U << bits));
    }
    for (unsigned value = 0; value < 256; value++) {
        uint8_t ones[19];
        memset(ones, 1, sizeof ones);
        ones[value % sizeof ones] = (uint8_t)value;
        ck_assert((subfield_of(ones, sizeof ones) <= bits) == (elements[value] == value));
    }
}
END_TEST

static uint8_t *random_bytes(size_t bytes)
{
    uint8_t *memory = malloc(bytes + (bytes == 0));
    if (!memory)
        ck_abort_msg("no memory");
    randombytes_buf(memory, bytes);
    return memory;
}

struct trial {
    size_t inputs, bytes;
    const char *fields; /* a digit for each output: the bits of its subfield */
    enum {
        UNIFORM,
        SPARSE,  /* most rows have no factor but 0 */
        CONSTANT /* all rows have the same factors */
    } kind;
};

static uint8_t *make_factors(const struct trial *trial, size_t first, unsigned bits)
{
    /* What lies before `first` is from the whole field, and must not matter. */
    uint8_t *factors = random_bytes(first + trial->inputs), *used = factors + first;
    subfield_project(bits, used, trial->inputs);
    for (size_t i = 0; trial->kind != UNIFORM && i < trial->inputs; i++)
        used[i] = trial->kind == CONSTANT ? used[0] : i % 97 == 96 ? used[i] : 0;
    return factors;
}

/* Without a kernel, this tries weighted_sum. */
static void compare(xor_kernel *kernel, struct trial trial)
{
    /* Each input ends its allocation, so that a sanitizer sees a read beyond it. */
    size_t outputs = strlen(trial.fields), first = randombytes_uniform(9);
    size_t skew = randombytes_uniform(GUARD), pitch = trial.bytes + GUARD;
    size_t all = outputs * pitch + GUARD;
    uint8_t *got = random_bytes(all), *expected = memcpy(random_bytes(all), got, all);
    uint8_t *factors[MOST_OUTPUTS], *out[MOST_OUTPUTS], bits[MOST_OUTPUTS];
    static uint8_t *rows[2 * XOR_MAX_ROWS];
    static const uint8_t *in[2 * XOR_MAX_ROWS];
    for (size_t i = 0; i < trial.inputs; i++) {
        rows[i] = random_bytes(i % 3 * skew + trial.bytes);
        in[i] = rows[i] + i % 3 * skew;
    }
    for (size_t o = 0; o < outputs; o++) {
        bits[o] = (uint8_t)(trial.fields[o] - '0');
        factors[o] = make_factors(&trial, first, bits[o]);
        out[o] = expected + o * pitch + skew;
    }
    struct gf256_product product = {
        (const uint8_t *const *)factors, first, in, trial.inputs, out, outputs, trial.bytes};
    gf256_portable(&product);

    for (size_t o = 0; o < outputs; o++)
        out[o] = got + o * pitch + skew;
    for (size_t i = 0; kernel && trial.kind == SPARSE && i < trial.inputs; i++)
        in[i] = i % 97 == 96 ? in[i] : NULL; /* which must go unread */
    if (kernel)
        ck_assert(xor_scan(&product, bits, kernel));
    else
        weighted_sum(&product);
    ck_assert_msg(memcmp(got, expected, all) == 0, "%zu inputs of %zu bytes, fields %s",
                  trial.inputs, trial.bytes, trial.fields);

    for (size_t i = 0; i < trial.inputs; i++)
        free(rows[i]);
    for (size_t o = 0; o < outputs; o++)
        free(factors[o]);
    free(got);
    free(expected);
}

START_TEST(xor_kernel_equals_multiplication)
{
    xor_kernel *kernel = (xor_kernel *[]){xor_portable, xor_avx2(), xor_avx512()}[_i];
    if (!kernel) {
        test_skip("this processor lacks XOR kernel %d", _i);
        return;
    }
    /* Every number of planes, on few rows and on many, which cut their labels differently. */
    char ones[XOR_MAX_PLANES + 1] = {0};
    for (size_t planes = 1; planes <= XOR_MAX_PLANES; planes++) {
        ones[planes - 1] = '1';
        compare(kernel, (struct trial){planes % 7, 70, ones, UNIFORM});
        compare(kernel,
                (struct trial){planes % 4 ? 300 + planes : XOR_MAX_ROWS, 65, ones, UNIFORM});
    }
    static const char *const fields[] = {"1", "2", "4", "8", "12481", "8888"};
    for (size_t bytes = 0; bytes <= 200; bytes++)
        compare(kernel, (struct trial){bytes % 19, bytes, fields[bytes % 6], UNIFORM});
    static const struct trial large[] = {
        {21, 100001, "2", UNIFORM}, {150, 9000, "44442222", UNIFORM},
        {333, 8192, "88", UNIFORM}, {90, 500, "421", SPARSE},
        {1000, 70, "4444", SPARSE}, {XOR_MAX_ROWS, 33, "2222222222222222", CONSTANT},
        {3, 100, "", UNIFORM}};
    for (size_t n = 0; n < COUNT_OF(large); n++)
        compare(kernel, large[n]);
}
END_TEST

/* Which outputs are multiplied depends on the processor, so each level has its turn. */
START_TEST(any_mix_of_fields_is_summed)
{
    static const char *const levels[] = {"", "avx2", "portable"};
    ck_assert_int_eq(setenv("ISMR_CPU", levels[_i], 1), 0);
    char many[MOST_OUTPUTS + 1] = {0};
    for (size_t o = 0; o < MOST_OUTPUTS; o++)
        many[o] = "11224812"[randombytes_uniform(8)];
    const struct trial trials[] = {
        {0, 10, "2", UNIFORM},
        {5, 3, "1248", UNIFORM},
        {600, 2500, "1", UNIFORM},
        {600, 2500, "82", UNIFORM},
        {600, 1500, "28428181888822", UNIFORM},
        {600, 1500, "1111", SPARSE},
        {300, 700, many, UNIFORM},
        {XOR_MAX_ROWS + 9, 500, "12", UNIFORM},
    };
    for (size_t n = 0; n < COUNT_OF(trials); n++)
        compare(NULL, trials[n]);
}
END_TEST

static void *abandon_blocks(void *unused)
{
    for (unsigned n = 0; n < 3 * SCRATCH_USES; n++) {
        void *block = scratch_take(n % SCRATCH_USES, 40 * MIB);
        ck_assert(block && (uintptr_t)block % 64 == 0);
    }
    return unused;
}

START_TEST(a_scan_that_is_cut_short_leaks_no_scratch)
{
    size_t before = mallinfo2().hblkhd;
    pthread_t thread;
    ck_assert_int_eq(pthread_create(&thread, NULL, abandon_blocks, NULL), 0);
    ck_assert_int_eq(pthread_join(thread, NULL), 0);
    ck_assert_uint_eq(mallinfo2().hblkhd, before);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, subfields_are_fields_and_are_told_apart, 0, 4);
    tcase_add_loop_test(tests, xor_kernel_equals_multiplication, 0, 3);
    tcase_add_loop_test(tests, any_mix_of_fields_is_summed, 0, 3);
    tcase_add_test(tests, a_scan_that_is_cut_short_leaks_no_scratch);
}
