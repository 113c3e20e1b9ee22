/* The layout's sizes, on the histograms of tables too large to publish in a test. */
#include <sodium.h>

#include "client/lib/table/format/bin_index.h"
#include "client/lib/table/format/rows.h"
#include "client/lib/table/publisher/layout.h"
#include "common/base/scope.h"
#include "tests/unit/unit.h"

struct costs {
    uint64_t window, stored, lookup, hint;
};

/* Lays out `count` keys, each with a body of `size` bytes, and one more key whose entries take
 * `giant` bytes. */
static struct costs lay_out(uint32_t scheme_id, uint64_t count, size_t size, uint64_t giant)
{
    SCOPED(histogram_free) struct histogram histogram = {0};
    ASSERT_OK(histogram_open(&histogram, count * entry_bytes(size) + giant, &err));
    uint32_t hashes[4096];
    for (uint64_t i = 0; i < count; i++) {
        if (i % COUNT_OF(hashes) == 0)
            randombytes_buf(hashes, sizeof hashes);
        histogram.starts[1 + bin_of(hashes[i % COUNT_OF(hashes)], histogram.bits)] +=
            entry_bytes(size);
    }
    histogram.starts[77] += giant;
    histogram_sum(&histogram);

    const struct pir_scheme *scheme = pir_scheme_by_id(scheme_id);
    struct pir_shape shape = {.servers = 2, .collude = 1};
    SCOPED(layout_free) struct layout layout = {0};
    ASSERT_OK(layout_choose(&layout, &histogram, scheme, &shape, 64, &err));
    shape.rows = layout.rows;
    shape.row_bytes = layout.slot_bytes;
    return (struct costs){layout.window, shape.rows * shape.row_bytes,
                          layout.window *
                                  (scheme->query_bytes(&shape) + scheme->answer_bytes(&shape)) +
                              layout.index.size,
                          scheme->hint_bytes ? scheme->hint_bytes(&shape) : 0};
}

START_TEST(a_gibibyte_meets_the_traffic_targets)
{
    struct costs costs = lay_out((uint32_t)_i, 4 * MIB, 256, 0);
    ck_assert_uint_eq(costs.window, 1);
    ck_assert_uint_le(costs.lookup, _i == PIR_LWE ? MIB : 96 * KIB);
    ck_assert_uint_le(costs.hint, 32 * MIB);
    ck_assert_uint_le(costs.stored, 1024 * MIB / 8 * 9);
}
END_TEST

START_TEST(no_shape_inflates_the_table)
{
    static const uint64_t shapes[][3] = {{0, 0, 0},           {1, 0, 0},         {1, MIB, 0},
                                         {1000000, 1, 0},     {100000, 30, MIB}, {20, MIB, 0},
                                         {1000, 30, 8 * MIB}, {3000, 3300, 0}};
    for (size_t i = 0; i < COUNT_OF(shapes); i++) {
        uint64_t bytes = shapes[i][0] * entry_bytes(shapes[i][1]) + shapes[i][2];
        struct costs costs = lay_out((uint32_t)_i, shapes[i][0], shapes[i][1], shapes[i][2]);
        ck_assert_uint_ge(costs.stored, bytes);
        ck_assert_uint_le(costs.stored, bytes + bytes / 4 + 4 * KIB);
    }
}
END_TEST

START_TEST(an_index_must_add_up)
{
    /* 4, 3 and 25 bins, as differences from 4; the last takes three nibbles. */
    uint8_t index[] = {0x10, 0xff, 0x0c, 0};
    Ismr__Manifest manifest = {.rows = 3, .bin_bits = 5, .typical_bins = 4, .index = {3, index}};
    uint32_t ends[3];
    ck_assert(index_decode(&manifest, ends));
    ck_assert(ends[0] == 4 && ends[1] == 7 && ends[2] == 32);
    for (manifest.index.len = 0; manifest.index.len <= 4; manifest.index.len++)
        ck_assert(index_decode(&manifest, ends) == (manifest.index.len == 3));
    manifest.index.len = 3;
    manifest.typical_bins = 0;
    ck_assert(!index_decode(&manifest, ends));
    manifest.typical_bins = 4;
    manifest.bin_bits = 6;
    ck_assert(!index_decode(&manifest, ends));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_gibibyte_meets_the_traffic_targets, PIR_SHAMIR, PIR_LWE + 1);
    tcase_add_loop_test(tests, no_shape_inflates_the_table, PIR_SHAMIR, PIR_LWE + 1);
    tcase_add_test(tests, an_index_must_add_up);
}
