#include "client/lib/integrity/spans.h"

#include <sodium.h>

#include "tests/unit/unit.h"

enum {
    SLOTS = 60
};

static struct spans random_spans(uint64_t model[SLOTS])
{
    struct spans spans = {0};
    for (uint64_t slot = 0; slot < SLOTS; slot++)
        model[slot] = slot > 0 && randombytes_uniform(3) ? model[slot - 1] : randombytes_uniform(3);
    /* Backwards and twice over, so that tidying has work to do. */
    for (uint64_t i = 2 * SLOTS; i-- > 0;)
        if (model[i % SLOTS])
            ASSERT_OK(spans_add(&spans, (struct span){i % SLOTS, 1, model[i % SLOTS]}, &err));
    spans_tidy(&spans);
    return spans;
}

START_TEST(operations_match_an_array)
{
    for (unsigned round = 0; round < 300; round++) {
        uint64_t a[SLOTS], b[SLOTS], total = 0, end = 0, runs = 0, previous = 0;
        struct spans ours = random_spans(a), theirs = random_spans(b);
        ASSERT_OK((round % 3 == 0   ? spans_overlay
                   : round % 3 == 1 ? spans_subtract
                                    : spans_intersect)(&ours, &theirs, &err));
        for (uint64_t slot = 0; slot < SLOTS; slot++) {
            uint64_t results[] = {b[slot] ? b[slot] : a[slot], b[slot] ? 0 : a[slot],
                                  a[slot] ? b[slot] : 0};
            uint64_t stamp = results[round % 3];
            ck_assert_uint_eq(spans_stamp(&ours, slot), stamp);
            total += stamp != 0;
            runs += stamp != 0 && stamp != previous;
            end = stamp ? slot + 1 : end;
            previous = stamp;
        }
        ck_assert_uint_eq(spans_total(&ours), total);
        ck_assert_uint_eq(spans_end(&ours), end);
        ck_assert_uint_eq(spans_size(&ours), runs);
        spans_free(&ours);
        spans_free(&theirs);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, operations_match_an_array);
}
