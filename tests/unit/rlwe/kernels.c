/* Each kernel against the definition, or against its portable twin. */
#include <fenv.h>
#include <stdlib.h>

#include <sodium.h>

#include "common/pir/rlwe/kernel.h"
#include "tests/unit/rlwe/table.h"
#include "tests/unit/unit.h"

static uint64_t times_plus(uint64_t a, uint64_t b, uint64_t c)
{
    return (uint64_t)(((__uint128_t)a * b + c) % RING_Q);
}

static uint64_t evaluation(const uint64_t *coefficients, size_t index)
{
    uint64_t point = 1, value = 0;
    for (size_t bit = 0; bit < 12; bit++) {
        bool set = bit == 11 || (index >> bit & 1);
        point = times_plus(times_plus(point, point, 0), set ? RING_PSI : 1, 0);
    }
    for (size_t i = RING_DEGREE; i-- > 0;)
        value = times_plus(value, point, coefficients[i]);
    return value;
}

START_TEST(evaluations_follow_the_definition)
{
    static alignas(64) uint64_t given[RING_DEGREE], got[RING_DEGREE], twin[RING_DEGREE];
    for (unsigned kind = 0; kind < 40; kind++) {
        randombytes_buf(given, sizeof given);
        for (size_t i = 0; i < RING_DEGREE; i++)
            given[i] = kind < 2 ? kind * (RING_Q - 1)
                                : (kind % 2 ? given[i] % 2 * (RING_Q - 1) : given[i] % RING_Q);
        rlwe_kernel_at((size_t)_i)->evaluate(memcpy(got, given, sizeof got));
        rlwe_portable.evaluate(memcpy(twin, given, sizeof twin));
        ck_assert_mem_eq(got, twin, sizeof got);
        for (size_t i = kind; i < RING_DEGREE; i += 331)
            ck_assert_uint_eq(got[i], evaluation(given, i));
    }
}
END_TEST

/* The packing and the scratch start with bytes that differ for each kernel, so equal packings also
 * show that every byte is written, and from the matrix alone. */
static uint8_t *pack_with(const struct table *table, size_t index)
{
    const struct rlwe_kernel *kernel = rlwe_kernel_at(index);
    size_t bytes = pir_rlwe.packing->bytes(&table->shape);
    size_t room = pir_rlwe.packing->scratch_bytes(&table->shape);
    ck_assert_uint_eq(kernel->scratch_bytes(&table->shape), room);
    uint8_t *packing = memset(allocate(bytes), 0xfd + (int)index, bytes);
    void *scratch = memset(allocate(room), 0xfd + (int)index, room);
    fesetround(FE_UPWARD);
    feclearexcept(FE_ALL_EXCEPT);
    bool made = kernel->make_part(&table->shape, table->rows, 0, packing, scratch);
    bool untouched = fegetround() == FE_UPWARD && fetestexcept(FE_ALL_EXCEPT) == 0;
    fesetenv(FE_DFL_ENV);
    ck_assert(made && untouched);
    free(scratch);
    return packing;
}

START_TEST(packings_equal_the_portable)
{
    if (!rlwe_kernel_at(1)) {
        test_skip("this processor has only the portable rlwe kernel");
        return;
    }
    struct table table;
    table_make(&table, 2048 + 9, 512 + 13, 0, EXTREME_DATA);
    uint8_t *first = pack_with(&table, 0);
    for (size_t index = 1; rlwe_kernel_at(index); index++) {
        uint8_t *other = pack_with(&table, index);
        ck_assert_msg(memcmp(first, other, pir_rlwe.packing->bytes(&table.shape)) == 0,
                      "%s differs from %s", rlwe_kernel_at(0)->name, rlwe_kernel_at(index)->name);
        free(other);
    }
    free(first);
    table_free(&table);
}
END_TEST

void add_tests(TCase *tests)
{
    int kernels = 0;
    while (rlwe_kernel_at((size_t)kernels))
        kernels++;
    tcase_add_loop_test(tests, evaluations_follow_the_definition, 0, kernels);
    tcase_add_test(tests, packings_equal_the_portable);
}
