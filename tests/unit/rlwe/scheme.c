/* The rlwe scheme through its vtable: rows come back, with the noise that its page predicts. */
#include <math.h>
#include <stdlib.h>

#include <sodium.h>

#include "common/pir/rlwe/bits.h"
#include "tests/unit/rlwe/table.h"
#include "tests/unit/unit.h"

static const struct {
    uint64_t rows;
    size_t row_bytes;
    int data;
    size_t piece;
} cases[] = {
    {1, 1, RANDOM_DATA, 1},
    {2049, 2048 + 131, RANDOM_DATA, 700},
    {300, 40, 0, 5},
    /* Any bias in rounding adds up over equal rows. */
    {RLWE_MAX_ROWS, 3, 0x80, 100000},
};

START_TEST(rows_come_back)
{
    struct table table;
    uint64_t rows = cases[_i].rows;
    table_make(&table, rows, cases[_i].row_bytes, 0, cases[_i].data);
    table_pack(&table);
    const uint64_t wanted[] = {0, rows - 1, rows / 2, 0, randombytes_uniform((uint32_t)rows)};
    table_fetch(&table, wanted, COUNT_OF(wanted), cases[_i].piece);
    table_fetch(&table, wanted + 1, 1, 5000);
    table_free(&table);
}
END_TEST

/* Adds up the squares of the noise in one block, in units of the margin, by the page's formula and
 * a product of the schoolbook kind. */
static double noise_squares(const struct table *table, size_t q, uint64_t wanted)
{
    static uint8_t padded[RLWE_ALPHA_BYTES + BITS_SLACK];
    static int32_t alpha[2 * RING_DEGREE]; /* entry d + i is the coefficient of X^i, for |i| < d */
    memcpy(padded, table->preamble, RLWE_ALPHA_BYTES);
    for (size_t i = 0; i < RING_DEGREE; i++) {
        alpha[RING_DEGREE + i] = (int32_t)bits_at(padded, i, 17);
        alpha[i] = -alpha[RING_DEGREE + i];
    }
    memcpy(padded, table->answer + q * table->answer_bytes, table->answer_bytes);
    const int8_t *s = (const int8_t *)table->secret + q * table->secret_bytes;
    double squares = 0;
    for (size_t j = 0; j < RING_DEGREE; j++) {
        int32_t p = 0;
        for (size_t i = 0; i < RING_DEGREE; i++)
            p += s[i] * alpha[RING_DEGREE + j - i];
        uint32_t phase = 64 * bits_at(padded, j, 11) - (uint32_t)p - 512U * table->rows[wanted][j];
        double noise = ((double)((phase + 65536) % 131072) - 65536) / 256;
        squares += noise * noise;
    }
    return squares;
}

/* The first case is the worst for the selector's rounding. The second leaves the rest alone. */
START_TEST(noise_is_as_predicted)
{
    const uint64_t rows = _i == 0 ? 1024 : 17, wanted[] = {0, 16, 3, 4, 5, 6};
    const double entry = _i == 0 ? 127.5 : sqrt(65536.0 / 12), bits = _i == 0 ? 23 : 21;
    struct table table;
    table_make(&table, rows, RING_DEGREE, 0, _i == 0 ? EXTREME_DATA : RANDOM_DATA);
    table_pack(&table);
    table_fetch(&table, wanted, COUNT_OF(wanted), 4096);
    double squares = 0;
    for (size_t q = 0; q < COUNT_OF(wanted); q++)
        squares += noise_squares(&table, q, wanted[q]);

    double beta = 0.25 / sqrt(12), selector = entry * sqrt((double)rows / 12) / exp2(bits - 9);
    const size_t samples = COUNT_OF(wanted) * RING_DEGREE;
    double measured = sqrt(squares / (double)samples - beta * beta);
    double predicted = sqrt(0.0415 * 0.0415 + 0.0417 * 0.0417 + selector * selector);
    ck_assert_double_eq_tol(measured / predicted, 1, 0.04);
    ck_assert_double_le(predicted, 0.0931);
    table_free(&table);
}
END_TEST

struct judge {
    const uint8_t *truth;
    size_t bytes;
    unsigned calls;
};

static bool is_truth(void *context, const uint8_t *row)
{
    struct judge *judge = context;
    judge->calls++;
    return memcmp(row, judge->truth, judge->bytes) == 0;
}

START_TEST(wrong_answers_are_refused)
{
    struct table table;
    table_make(&table, 9, 100, 0, RANDOM_DATA);
    table_pack(&table);
    table_fetch(&table, (uint64_t[]){7}, 1, 4096);
    uint8_t *lie = allocate(table.answer_bytes);
    struct judge judge = {table.rows[7], 100, 0};
    struct pir_decoding decoding = {.secret = table.secret,
                                    .hint = table.preamble,
                                    .accept = is_truth,
                                    .context = &judge,
                                    .row = table.row};
    table.shape.servers = 3;
    ck_assert_int_eq(pir_rlwe.reconstruct(&table.shape, &decoding, &err), ERR_UNAVAILABLE);

    decoding.answers[0] = lie;
    for (unsigned kind = 0; kind < 3; kind++) {
        memset(lie, 0xff, table.answer_bytes);
        if (kind == 1)
            randombytes_buf(lie, table.answer_bytes);
        if (kind == 2)
            ((uint8_t *)memcpy(lie, table.answer, table.answer_bytes))[0] ^= 0x10;
        ck_assert_int_eq(pir_rlwe.reconstruct(&table.shape, &decoding, &err), ERR_CORRUPT);
        ck_assert(is_filled(table.row, 100, 0));
    }
    decoding.answers[2] = table.answer;
    ASSERT_OK(pir_rlwe.reconstruct(&table.shape, &decoding, &err));
    ck_assert_mem_eq(table.row, judge.truth, 100);
    memset(table.preamble, 0xff, RLWE_ALPHA_BYTES);
    ck_assert_int_eq(pir_rlwe.reconstruct(&table.shape, &decoding, &err), ERR_CORRUPT);
    free(lie);
    table_free(&table);
}
END_TEST

START_TEST(hostile_queries_do_no_harm)
{
    struct table table;
    table_make(&table, 9, 100, 0, RANDOM_DATA);
    table_pack(&table);
    table_ask(&table, (uint64_t[]){7}, 1);
    uint8_t *keys = table.query + table.query_bytes - 2 * RING_ELEMENT_BYTES, value[8];
    memset(table.query, 0xff, table.query_bytes);
    store64(value, RING_Q - 1);
    for (size_t i = 0; i < 2 * RING_DEGREE; i++)
        memcpy(keys + i * RING_PACKED_BYTES, value, RING_PACKED_BYTES);
    table_answer(&table, 4096);

    static const size_t places[] = {0, RING_DEGREE - 1, RING_DEGREE, 2 * RING_DEGREE - 1};
    for (size_t n = 0; n < COUNT_OF(places); n++) {
        keys[places[n] * RING_PACKED_BYTES]++;
        ck_assert(!pir_rlwe.packing->check_query(&table.shape, table.query));
        keys[places[n] * RING_PACKED_BYTES]--;
    }
    table_free(&table);
}
END_TEST

START_TEST(batches_come_back_unless_rows_collide)
{
    struct table table;
    table_make(&table, 4099, 20, 4, RANDOM_DATA);
    table_pack(&table);
    const uint64_t spread[] = {0, 4098, 2049, 0, 4097, 4096, 77, 3002, 1234};
    table_fetch(&table, spread, COUNT_OF(spread), 333);

    /* Rows that are equal modulo 8 have the same three buckets, so the fourth of them gets none. */
    const uint64_t wanted[] = {5, 13, 21, 37};
    table_ask(&table, wanted, 4);
    table_answer(&table, 4096);
    for (unsigned nth = 0; nth < 4; nth++) {
        struct judge judge = {table.rows[wanted[nth]], 20, 0};
        struct pir_decoding decoding = {.secret = table.secret,
                                        .nth = nth,
                                        .hint = table.preamble,
                                        .answers = {table.answer},
                                        .accept = is_truth,
                                        .context = &judge,
                                        .row = table.row};
        ck_assert_int_eq(pir_rlwe.reconstruct(&table.shape, &decoding, &err),
                         nth < 3 ? OK : ERR_NOT_FOUND);
        ck_assert_uint_eq(judge.calls, 1);
    }
    ck_assert(is_filled(table.row, 20, 0));
    table_free(&table);
}
END_TEST

/* Preprocessing so many buckets would be slow, and the scan can be checked without. */
START_TEST(each_bucket_sums_its_own_rows)
{
    static const unsigned batches[] = {6, 16, 62, 64};
    const size_t rows = 3001, width = 70;
    struct table table;
    table_make(&table, rows, width, batches[_i], RANDOM_DATA);
    table_ask(&table, (uint64_t[]){7}, 1);
    struct rlwe_layout layout = rlwe_layout(&table.shape);
    uint8_t *sum = calloc(layout.buckets * width, RLWE_WORD);
    const struct pir_rows pieces[] = {{table.rows + 77, 77, rows - 77}, {table.rows, 0, 77}};
    for (size_t n = 0; n < COUNT_OF(pieces); n++)
        ck_assert(
            pir_rlwe.answer(&table.shape, &pieces[n], (const uint8_t *[]){table.query}, &sum, 1));

    bool equal = true;
    for (size_t at = 0; at < layout.buckets * width; at++) {
        const uint8_t *selector = table.query + at / width * layout.selector_bytes;
        uint32_t expected = 0;
        for (size_t position = 0; position < layout.rows; position++) {
            uint64_t row = bucket_row(table.shape.batch, at / width, position);
            if (row < rows)
                expected += bits_at(selector, position, layout.query_bits) *
                            ((table.rows[row][at % width] ^ 0x80U) - 0x80U);
        }
        equal &= load32(sum + at * RLWE_WORD) == expected << (32 - layout.query_bits);
    }
    ck_assert(equal);
    free(sum);
    table_free(&table);
}
END_TEST

static status check_shape(uint64_t rows, size_t row_bytes, unsigned batch, unsigned servers)
{
    struct pir_shape shape = {
        .rows = rows, .row_bytes = row_bytes, .batch = batch, .servers = servers};
    return pir_rlwe.check(&shape, &err);
}

START_TEST(shapes_are_checked)
{
    ASSERT_OK(check_shape(1 << 20, 256 * KIB, 0, MAX_SERVERS));
    ASSERT_OK(check_shape(32 << 20, 1, 64, 1));
    const status refused[] = {
        check_shape(0, 1, 0, 1),  check_shape((1 << 20) + 1, 1, 0, 1),
        check_shape(1, 0, 0, 1),  check_shape(1, 256 * KIB + 1, 0, 1),
        check_shape(1, 1, 0, 0),  check_shape(1, 1, 0, MAX_SERVERS + 1),
        check_shape(1, 1, 1, 1),  check_shape((2 << 20) + 1, 1, 4, 1),
        check_shape(1, 1, 2, 1),  check_shape(1, 1, 5, 1),
        check_shape(1, 1, 66, 1),
    };
    for (size_t n = 0; n < COUNT_OF(refused); n++)
        ck_assert_msg(refused[n] == ERR_INVALID, "shape %zu passed", n);

    const struct pir_shape shape = {.rows = 32768, .row_bytes = 32768, .servers = 1};
    ck_assert_uint_eq(pir_rlwe.query_bytes(&shape), 131072);
    ck_assert_uint_eq(pir_rlwe.answer_bytes(&shape) + pir_preamble_bytes(&pir_rlwe, &shape),
                      114688);
    ck_assert_int_eq(pir_rlwe.query(&shape, &shape.rows, 1, NULL, NULL, &err), ERR_INVALID);

    static const size_t fits[][2] = {{0, 0},       {1983, 0},    {1984, 1984},
                                     {4031, 1984}, {4096, 4032}, {SIZE_MAX, 256 * KIB - 64}};
    for (size_t n = 0; n < COUNT_OF(fits); n++)
        ck_assert_uint_eq(pir_rlwe.fit_row(fits[n][0]), fits[n][1]);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, rows_come_back, 0, COUNT_OF(cases));
    tcase_add_loop_test(tests, noise_is_as_predicted, 0, 2);
    tcase_add_test(tests, wrong_answers_are_refused);
    tcase_add_test(tests, hostile_queries_do_no_harm);
    tcase_add_test(tests, batches_come_back_unless_rows_collide);
    tcase_add_loop_test(tests, each_bucket_sums_its_own_rows, 0, 4);
    tcase_add_test(tests, shapes_are_checked);
}
