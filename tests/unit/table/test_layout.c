/* The layout's sizes, on the histograms of tables too large to publish in a test. */
#include <sodium.h>

#include "client/lib/table/format/bin_index.h"
#include "client/lib/table/format/rows.h"
#include "client/lib/table/publisher/layout.h"
#include "common/base/scope.h"
#include "tests/unit/unit.h"

struct costs {
    uint64_t window, stored, lookup, hint, index, packing;
};

/* Lays out `count` keys, each with a body of `size` bytes, and one more key whose entries take
 * `giant` bytes. */
static struct costs lay_out(uint32_t scheme_id, unsigned batch, uint64_t count, size_t size,
                            uint64_t giant)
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
    struct pir_shape shape = {.batch = batch, .servers = 2, .collude = 1};
    SCOPED(layout_free) struct layout layout = {0};
    ASSERT_OK(layout_choose(&layout, &histogram, scheme, &shape, 64, &err));
    shape.rows = layout.rows;
    shape.row_bytes = layout.slot_bytes;
    return (struct costs){layout.window,
                          shape.rows * shape.row_bytes,
                          layout.window * pir_exchange_bytes(scheme, &shape) +
                              pir_preamble_bytes(scheme, &shape) + layout.index.size,
                          pir_hint_bytes(scheme, &shape),
                          layout.index.size,
                          scheme->packing ? scheme->packing->bytes(&shape) : 0};
}

START_TEST(a_gibibyte_meets_the_traffic_targets)
{
    struct costs costs = lay_out((uint32_t)_i, 0, 4 * MIB, 256, 0);
    ck_assert_uint_eq(costs.window, 1);
    ck_assert_uint_le(costs.lookup, _i == PIR_LWE ? MIB : 96 * KIB);
    ck_assert_uint_le(costs.hint, 32 * MIB);
    ck_assert_uint_le(costs.stored, 1024 * MIB / 8 * 9);
}
END_TEST

/* The targets leave 2 KiB for the rest of the manifest and for TLS. */
START_TEST(a_gibibyte_meets_the_traffic_targets_with_no_hint)
{
    struct costs costs = lay_out(PIR_RLWE, 0, 4 * MIB, 256, 0);
    ck_assert_uint_le(costs.lookup, 288 * KIB);
    ck_assert_uint_le(costs.packing, costs.stored / 3);
    costs = lay_out(PIR_DPF, 0, 4 * MIB, 256, 0);
    ck_assert_uint_le(costs.lookup, 46 * KIB);
    ck_assert_uint_le(costs.lookup - costs.index, 24 * KIB);
    costs = lay_out(PIR_RLWE, 16, 4 * MIB, 256, 0);
    ck_assert_uint_le(costs.packing, costs.stored);
}
END_TEST

START_TEST(an_index_comes_back_under_every_code)
{
    static const uint32_t counts[] = {5, 4, 6, 0, 300, 5, 12, 180};
    uint8_t data[64 * COUNT_OF(counts)] = {0};
    struct index_writer index = {.data = data, .code = (unsigned)_i};
    for (size_t i = 0; i < COUNT_OF(counts); i++)
        index_put(&index, counts[i], 5);
    size_t size = index_size(&index, index.code);
    ck_assert(sodium_is_zero(data + size, sizeof data - size));
    Ismr__Manifest manifest = {.rows = COUNT_OF(counts), .bin_bits = 9, .typical_bins = 5};
    manifest.index_code = index.code;
    uint32_t ends[COUNT_OF(counts)];
    for (size_t length = 0; length <= size + 1; length++) {
        manifest.index = (ProtobufCBinaryData){length, data};
        ck_assert(index_decode(&manifest, ends) == (length == size));
    }
    for (size_t i = 0; i < COUNT_OF(counts); i++)
        ck_assert_uint_eq(ends[i] - (i > 0 ? ends[i - 1] : 0), counts[i]);
}
END_TEST

START_TEST(no_shape_inflates_the_table)
{
    static const uint64_t shapes[][3] = {{0, 0, 0},           {1, 0, 0},         {1, MIB, 0},
                                         {1000000, 1, 0},     {100000, 30, MIB}, {20, MIB, 0},
                                         {1000, 30, 8 * MIB}, {3000, 3300, 0}};
    for (size_t i = 0; i < COUNT_OF(shapes); i++) {
        uint64_t bytes = shapes[i][0] * entry_bytes(shapes[i][1]) + shapes[i][2];
        struct costs costs = lay_out((uint32_t)_i, 0, shapes[i][0], shapes[i][1], shapes[i][2]);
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
    tcase_add_loop_test(tests, no_shape_inflates_the_table, PIR_RLWE, PIR_DPF + 1);
    tcase_add_test(tests, a_gibibyte_meets_the_traffic_targets_with_no_hint);
    tcase_add_test(tests, an_index_must_add_up);
    tcase_add_loop_test(tests, an_index_comes_back_under_every_code, 0, INDEX_CODES);
}
