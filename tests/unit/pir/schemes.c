/* The multi-server schemes with honest daemons: formats, shapes, and the choice of an ldc code. */
#include <stdlib.h>

#include <isa-l/erasure_code.h>
#include <sodium.h>

#include "common/pir/ldc.h"
#include "tests/unit/pir/world.h"
#include "tests/unit/unit.h"

static void fetch(struct world *world, uint64_t wanted)
{
    uint32_t all = first_daemons(world->shape.servers);
    world_ask(world, wanted);
    ASSERT_OK(world_decode(world, all));
    ck_assert(!world->decoding.disputed);
    ASSERT_OK(world_decode(world, all & ~first_daemons(world->shape.servers - world->quorum)));
}

START_TEST(shamir_fetches_from_any_shape)
{
    static const struct pir_shape shapes[] = {
        {.rows = 1, .row_bytes = 1, .servers = 1, .collude = 0},
        {.rows = 20001, .row_bytes = 32, .servers = 3, .collude = 2},
        {.rows = 1100, .row_bytes = 33, .servers = 32, .collude = 31},
        {.rows = 700, .row_bytes = 999, .servers = 4, .collude = 1},
        {.rows = 70, .row_bytes = 99, .servers = 15, .collude = 14},
        {.rows = 70, .row_bytes = 99, .servers = 16, .collude = 3},
        {.rows = 2, .row_bytes = 4 * MIB - 1, .servers = 3, .collude = 1},
    };
    struct world world;
    world_make_shape(&world, PIR_SHAMIR, shapes[_i]);
    fetch(&world, 0);
    fetch(&world, world.shape.rows - 1);
    world_free(&world);
}
END_TEST

START_TEST(a_batch_is_answered_in_parts)
{
    enum {
        ROWS = 4500,
        BYTES = 277,
        COUNT = 67,
        SPLIT = 37
    };
    static uint8_t sent[2][COUNT * ROWS], answers[2][COUNT][BYTES], parts[COUNT][BYTES];
    static uint8_t secrets[COUNT];
    struct world world;
    world_make_shape(
        &world, _i == 0 ? PIR_SHAMIR : PIR_DPF,
        (struct pir_shape){.rows = ROWS, .row_bytes = BYTES, .servers = 2, .collude = 1});
    const uint8_t *rows[ROWS], *queries[COUNT];
    uint8_t *to[] = {sent[0], sent[1]}, *sums[COUNT], *rest[COUNT];
    uint64_t wanted[COUNT];
    for (size_t i = 0; i < ROWS; i++)
        rows[i] = world.matrix + i * BYTES;
    for (size_t n = 0; n < COUNT; n++)
        wanted[n] = randombytes_uniform(ROWS);
    ASSERT_OK(world.scheme->query(&world.shape, wanted, COUNT, to, secrets, &err));
    for (size_t j = 0; j < 2; j++) {
        for (size_t n = 0; n < COUNT; n++) {
            queries[n] = sent[j] + n * world.scheme->query_bytes(&world.shape);
            sums[n] = answers[j][n];
            rest[n] = memset(parts[n], 0, BYTES);
        }
        struct pir_rows head = {rows, 0, SPLIT}, tail = {rows + SPLIT, SPLIT, ROWS - SPLIT};
        ck_assert(world.scheme->answer(&world.shape, &tail, queries, rest, COUNT));
        ck_assert(world.scheme->answer(&world.shape, &head, queries, sums, COUNT));
        world.scheme->merge((uint8_t *)answers[j], (uint8_t *)parts, sizeof parts);
    }
    for (size_t n = 0; n < COUNT; n++) {
        for (size_t j = 0; j < 2; j++)
            memcpy(world.answers[j], answers[j][n], BYTES);
        world.truth = rows[wanted[n]];
        world.secret[0] = secrets[n];
        ASSERT_OK(world_decode(&world, 0x3));
    }
    world_free(&world);
}
END_TEST

/* Release 0.1.0 shares at the points j + 1 on any number of daemons, and keeps no secret. */
START_TEST(shamir_still_serves_shares_of_the_whole_field)
{
    struct world world;
    world_make_shape(
        &world, PIR_SHAMIR,
        (struct pir_shape){.rows = 3000, .row_bytes = 1500, .servers = 3, .collude = 1});
    randombytes_buf(world.queries[0], world.shape.rows);
    for (unsigned j = 3; j-- > 0;)
        for (size_t i = 0; i < world.shape.rows; i++)
            world.queries[j][i] = (i == 7) ^ gf_mul(world.queries[0][i], (uint8_t)(j + 1));
    world.truth = world.matrix + 7 * world.shape.row_bytes;
    world_answer(&world, 0x7);
    ASSERT_OK(world_decode(&world, 0x7));
    ck_assert(!world.decoding.disputed);
    world.decoding.secret = NULL;
    ASSERT_OK(world_decode(&world, 0x6));
    world_free(&world);
}
END_TEST

START_TEST(only_a_scheme_with_buckets_takes_a_batch)
{
    const struct pir_scheme *scheme;
    for (uint32_t id = 1; (scheme = pir_scheme_by_id(id)); id++) {
        if (scheme->buckets)
            continue;
        struct pir_shape shape = {
            .rows = 3, .row_bytes = 64, .servers = 2, .collude = 1, .code = {2, 1, 2}};
        ASSERT_OK(scheme->check(&shape, &err));
        shape.batch = 2;
        ck_assert_msg(scheme->check_matrix(&shape, &err) == ERR_INVALID, "%s", scheme->name);
        ck_assert_msg(scheme->check(&shape, &err) == ERR_INVALID, "%s", scheme->name);
    }
}
END_TEST

START_TEST(impossible_shapes_are_refused)
{
    static const struct {
        uint32_t scheme;
        struct pir_shape shape;
        const char *reason;
    } cases[] = {
        {PIR_SHAMIR, {{0}, 0, 1, 0, 2, 1, {0}}, "rows, not 0"},
        {PIR_SHAMIR, {{0}, UINT64_MAX, 1, 0, 2, 1, {0}}, "rows, not"},
        {PIR_SHAMIR, {{0}, 1, 0, 0, 2, 1, {0}}, "bytes, not 0"},
        {PIR_SHAMIR, {{0}, 1, 1, 0, 2, 2, {0}}, "--collude"},
        {PIR_SHAMIR, {{0}, 1, 1, 0, 33, 1, {0}}, "1 to 32 daemons"},
        {PIR_LDC, {{0}, 1, 1, 0, 3, 1, {0, 1, 2}}, "no code"},
        {PIR_LDC, {{0}, 1, 1, 0, 3, 1, {2, 0, 2}}, "no code"},
        {PIR_LDC, {{0}, 1, 1, 0, 3, 1, {4, 1, 5}}, "no code"},
        {PIR_LDC, {{0}, 1, 1, 0, 4, 1, {2, 1, 2}}, "at most 3 daemons"},
        {PIR_LDC, {{0}, 1, 1, 0, 4, 2, {4, 2, 2}}, "cannot hide"},
        {PIR_LDC, {{0}, 1, 1, 0, 4, 1U << 31, {4, 2, 2}}, "cannot hide"},
        {PIR_LDC, {{0}, 7, 1, 0, 3, 1, {2, 2, 2}}, "1 to 6 symbols"},
        {PIR_LDC, {{0}, 6, 0, 0, 3, 1, {2, 2, 2}}, "empty"},
    };
    for (size_t n = 0; n < COUNT_OF(cases); n++) {
        ck_assert_int_eq(pir_scheme_by_id(cases[n].scheme)->check(&cases[n].shape, &err),
                         ERR_INVALID);
        ck_assert_msg(strstr(err.message, cases[n].reason), "case %zu: %s", n, err.message);
    }
    for (unsigned degree = 0; degree <= 1; degree++) {
        struct world world;
        world_make(&world, 3, 1, degree, 1);
        ck_assert_int_eq(world.scheme->query(&world.shape, &world.shape.rows, 1, world.queries,
                                             world.secret, &err),
                         ERR_INVALID);
        world_free(&world);
    }
}
END_TEST

START_TEST(ldc_is_systematic_and_decodes_every_symbol)
{
    static const struct pir_shape shapes[] = {
        {.row_bytes = 4099, .servers = 3, .collude = 1, .code = {2, 2, 2}},
        {.row_bytes = 1, .servers = 3, .collude = 2, .code = {2, 1, 5}},
        {.row_bytes = 70, .servers = 15, .collude = 1, .code = {4, 14, 2}},
        {.row_bytes = 9, .servers = 15, .collude = 2, .code = {4, 6, 3}},
        {.row_bytes = 5, .servers = 4, .collude = 1, .code = {4, 2, 4}},
    };
    struct pir_shape shape = shapes[_i];
    shape.rows = ldc_message_symbols(&shape);
    struct world world;
    world_make_shape(&world, PIR_LDC, shape);
    for (uint64_t n = 0; n < shape.rows; n++) {
        fetch(&world, n);
        const uint8_t *symbol = world.stored + ldc_message_point(&shape, n) * shape.row_bytes;
        ck_assert(memcmp(symbol, world.truth, shape.row_bytes) == 0);
    }
    world_free(&world);
}
END_TEST

/* Stored tables depend on this order of points and these elements. */
START_TEST(ldc_codewords_are_as_documented)
{
    /* The polynomial x + 2y over GF(4), whose digits 0 to 3 are 00, 01, d6 and d7. */
    static const uint8_t message[] = {0x00, 0x01, 0x02};
    static const uint8_t expected[] = {0x00, 0x01, 0xd6, 0xd7, 0x02, 0x03, 0xd4, 0xd5,
                                       0xb1, 0xb0, 0x67, 0x66, 0xb3, 0xb2, 0x65, 0x64};
    uint8_t codeword[sizeof expected], *out[sizeof expected];
    for (size_t n = 0; n < sizeof expected; n++)
        out[n] = codeword + n;
    ldc_encode(&(struct pir_shape){.code = {2, 1, 2}},
               (const uint8_t *[]){message, message + 1, message + 2}, out, 1);
    ck_assert_mem_eq(codeword, expected, sizeof expected);
    static const uint8_t basis[] = {0x01, 0x98, 0x4e, 0x0a};
    for (unsigned bit = 0; bit < 4; bit++)
        ck_assert_uint_eq(ldc_element(&(struct pir_shape){.code = {4, 1, 2}}, 1U << bit),
                          basis[bit]);
}
END_TEST

START_TEST(ldc_plans_are_usable_or_refused)
{
    for (unsigned k = 0; k <= LDC_MAX_SERVERS + 1; k++)
        for (unsigned t = 0; t <= k; t++) {
            struct ldc_plan plan;
            if (ldc_choose(k, t, 100 * MIB, &plan, &err) != OK) {
                ck_assert_int_eq(err.status, ERR_INVALID);
                ck_assert(t != 1 || k < 2 || k > LDC_MAX_SERVERS);
                continue;
            }
            plan.shape.row_bytes = plan.symbol_bytes;
            const struct pir_scheme *ldc = pir_scheme_by_name("ldc");
            ASSERT_OK(ldc->check(&plan.shape, &err));
            ck_assert_uint_eq(plan.spare, k - ldc->quorum(&plan.shape));
            ck_assert(plan.spare > 0 || t > 1 || k == 2);
            ck_assert_uint_ge(plan.symbol_bytes * plan.message_symbols, 100 * MIB);
            ck_assert_uint_le(plan.stored_bytes, LDC_MAX_EXPANSION * 100 * MIB);
            ck_assert_uint_lt(plan.lookup_bytes, 100 * MIB);
        }
}
END_TEST

START_TEST(ldc_plans_are_as_documented)
{
    static const struct {
        uint64_t table_bytes;
        unsigned k, t, degree, variables, message_symbols, codeword_symbols;
    } cases[] = {{0, 2, 1, 1, 2, 3, 16},
                 {MIB, 3, 1, 1, 3, 4, 64},
                 {MIB, 5, 1, 3, 2, 10, 256},
                 {MIB, 7, 1, 5, 2, 21, 256},
                 {MIB, 7, 2, 3, 2, 10, 256},
                 {MIB, 15, 1, 13, 2, 105, 256},
                 {1024 * MIB, 15, 1, 13, 3, 560, 4096}};
    struct ldc_plan plan;
    for (size_t n = 0; n < COUNT_OF(cases); n++) {
        ASSERT_OK(ldc_choose(cases[n].k, cases[n].t, cases[n].table_bytes, &plan, &err));
        ck_assert_uint_eq(plan.shape.code.degree, cases[n].degree);
        ck_assert_uint_eq(plan.shape.code.variables, cases[n].variables);
        ck_assert_uint_eq(plan.message_symbols, cases[n].message_symbols);
        ck_assert_uint_eq(plan.codeword_symbols, cases[n].codeword_symbols);
    }
    static const uint64_t too_much[][3] = {
        {4, 3, MIB}, {15, 14, MIB}, {3, 1, LDC_MAX_STORED_BYTES / 2}, {3, 1, UINT64_MAX}};
    for (size_t n = 0; n < COUNT_OF(too_much); n++) {
        ck_assert_int_eq(ldc_choose((unsigned)too_much[n][0], (unsigned)too_much[n][1],
                                    too_much[n][2], &plan, &err),
                         ERR_INVALID);
        ck_assert_ptr_nonnull(strstr(err.message, "storage"));
    }
}
END_TEST

/* Earlier releases can read a table published with the default only while it stays the same. */
START_TEST(defaults_and_lists_of_names_are_as_released)
{
    ck_assert_ptr_eq(pir_scheme_default(1), &pir_lwe);
    for (unsigned servers = 2; servers <= MAX_SERVERS; servers++)
        ck_assert_ptr_eq(pir_scheme_default(servers), &pir_shamir);
    char names[PIR_NAMES_BYTES];
    ck_assert_str_eq(pir_scheme_names(names, false), "shamir, lwe, ldc, rlwe or dpf");
    ck_assert_str_eq(pir_scheme_names(names, true), "shamir, lwe, rlwe or dpf");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, shamir_fetches_from_any_shape, 0, 7);
    tcase_add_loop_test(tests, a_batch_is_answered_in_parts, 0, 2);
    tcase_add_test(tests, shamir_still_serves_shares_of_the_whole_field);
    tcase_add_test(tests, only_a_scheme_with_buckets_takes_a_batch);
    tcase_add_test(tests, impossible_shapes_are_refused);
    tcase_add_loop_test(tests, ldc_is_systematic_and_decodes_every_symbol, 0, 5);
    tcase_add_test(tests, ldc_codewords_are_as_documented);
    tcase_add_test(tests, ldc_plans_are_usable_or_refused);
    tcase_add_test(tests, ldc_plans_are_as_documented);
    tcase_add_test(tests, defaults_and_lists_of_names_are_as_released);
}
