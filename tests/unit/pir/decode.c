/* R against daemons that are silent, wrong, or wrong in concert. */
#include <isa-l/erasure_code.h>
#include <sodium.h>

#include "common/pir/decode.h"
#include "common/pir/reed_solomon.h"
#include "common/pir/subfield.h"
#include "tests/unit/pir/world.h"
#include "tests/unit/unit.h"

enum {
    ROW_BYTES = 24
};

/* The Check library records every assertion that passes, which is too slow for these loops. */
#define EXPECT(world, condition, liars, heard)                                                     \
    do {                                                                                           \
        if (!(condition))                                                                          \
            ck_abort_msg("%s: %s, k %u, t %u, quorum %u, liars %#x, heard %#x", #condition,        \
                         (world)->scheme->name, (world)->shape.servers, (world)->shape.collude,    \
                         (world)->quorum, liars, heard);                                           \
    } while (0)

static uint8_t nonzero_byte(void)
{
    return (uint8_t)(1 + randombytes_uniform(255));
}

static uint32_t random_set(unsigned of, unsigned size)
{
    uint32_t set = 0;
    while (set_size(set) < size)
        set |= 1U << randombytes_uniform(of);
    return set;
}

static uint8_t point_of(const struct world *world, unsigned j)
{
    unsigned bits = world->scheme->id == PIR_LDC ? world->shape.code.field_bits : world->secret[0];
    return bits ? subfield_element(bits, j + 1) : (uint8_t)(j + 1);
}

static void lie_independently(struct world *world, uint32_t liars)
{
    for (; liars; liars &= liars - 1)
        randombytes_buf(world->answers[__builtin_ctz(liars)], world->shape.row_bytes);
}

static void lie_in_column(struct world *world, uint32_t liars, size_t column)
{
    for (; liars; liars &= liars - 1)
        world->answers[__builtin_ctz(liars)][column] ^= nonzero_byte();
}

static void lie_in_one_byte(struct world *world, uint32_t liars)
{
    lie_in_column(world, liars, world->shape.row_bytes - 1);
}

/* The liars move to another polynomial, which keeps as many honest answers as it can. */
static void lie_on_polynomial(struct world *world, uint32_t liars, bool keep_row)
{
    uint8_t direction[ROW_BYTES];
    randombytes_buf(direction, sizeof direction);
    for (unsigned j = 0; j < world->shape.servers; j++) {
        if (!(liars >> j & 1))
            continue;
        uint8_t point = point_of(world, j), shift = keep_row ? point : 1;
        for (unsigned i = 0, roots = keep_row; i < world->shape.servers; i++)
            if (!(liars >> i & 1) && ++roots < world->quorum)
                shift = gf_mul(shift, point ^ point_of(world, i));
        for (size_t x = 0; x < ROW_BYTES; x++)
            world->answers[j][x] ^= gf_mul(shift, direction[x]);
    }
}

static void forge_row(struct world *world, uint32_t liars)
{
    lie_on_polynomial(world, liars, false);
}

static void cancel_at_zero(struct world *world, uint32_t liars)
{
    lie_on_polynomial(world, liars, true);
}

static void (*const strategies[])(struct world *world, uint32_t liars) = {
    lie_independently, lie_in_one_byte, forge_row, cancel_at_zero};

static void check_outcome(struct world *world, uint32_t liars, uint32_t heard, bool independent)
{
    uint32_t all = first_daemons(world->shape.servers);
    status result = world_decode(world, heard);
    uint32_t blamed = world->decoding.liars;
    if (set_size(heard) < world->quorum)
        EXPECT(world, result == ERR_UNAVAILABLE, liars, heard);
    else if (set_size(heard & ~liars) >= world->quorum)
        EXPECT(world, result == OK, liars, heard);
    else
        EXPECT(world, result == ERR_CORRUPT || (result == OK && !independent), liars, heard);

    if (result != OK)
        EXPECT(world, blamed == 0, liars, heard);
    if (set_size(all & ~liars) >= world->quorum)
        EXPECT(world, (blamed & ~(liars & heard)) == 0, liars, heard);
    if (result == OK && heard == all && (independent || set_size(liars) == 1) &&
        set_size(all & ~liars) >= world->quorum)
        EXPECT(world, blamed == liars, liars, heard);
    if (result == OK && independent)
        EXPECT(world, world->decoding.disputed == ((liars & heard) != 0), liars, heard);
}

static void check_final_blame(struct world *world, uint32_t liars, uint32_t heard)
{
    unsigned k = world->shape.servers;
    world->decoding.final = true;
    ignore(world_decode(world, heard));
    world->decoding.final = false;
    if (set_size(heard & ~liars) >= world->quorum ||
        (k - set_size(liars) >= world->quorum && 2 * set_size(liars) <= k))
        EXPECT(world, (world->decoding.liars & ~liars) == 0, liars, heard);
    if (k == 5 && world->quorum == 2 && set_size(heard) == 4 && set_size(liars) == 1)
        EXPECT(world, world->decoding.liars == liars, liars, heard);
}

/* Every way to make each daemon honest, a liar or silent. A silent one may be a liar too. */
static void check_every_fault(struct world *world, size_t strategy)
{
    uint32_t all = first_daemons(world->shape.servers);
    for (uint32_t liars = 0; liars <= all; liars++) {
        world_ask(world, randombytes_uniform((uint32_t)world->shape.rows));
        strategies[strategy](world, liars);
        for (uint32_t heard = 0; heard <= all; heard++) {
            if (liars & ~heard)
                continue;
            for (int exact = 0; exact <= (heard == all); exact++) {
                world->decoding.exact = exact;
                check_outcome(world, liars, heard, strategies[strategy] == lie_independently);
            }
            check_final_blame(world, liars, heard);
        }
    }
}

START_TEST(every_fault_up_to_seven_daemons)
{
    for (unsigned k = 1; k <= 7; k++)
        for (unsigned t = 0; t < k; t++)
            for (unsigned degree = 0; degree == 0 || (t > 0 && degree * t < k); degree++) {
                struct world world;
                world_make(&world, k, t, degree, ROW_BYTES);
                check_every_fault(&world, (size_t)_i);
                world_free(&world);
            }
}
END_TEST

START_TEST(classical_bound_needs_no_judge)
{
    for (unsigned k = 3; k <= MAX_SERVERS; k++)
        for (unsigned t = 0; t < k; t += 1 + k / 8) {
            struct world world;
            world_make(&world, k, t, 0, ROW_BYTES);
            world.decoding.accept = NULL;
            uint32_t heard = random_set(k, t + 1 + randombytes_uniform(k - t)), liars = 0;
            while (2 * (set_size(liars) + 1) + t < set_size(heard))
                liars |= heard & 1U << randombytes_uniform(k);
            world_ask(&world, 3);
            strategies[_i](&world, liars);
            EXPECT(&world, world_decode(&world, heard) == OK, liars, heard);
            EXPECT(&world, memcmp(world.row, world.truth, ROW_BYTES) == 0, liars, heard);
            EXPECT(&world, world.decoding.liars == 0, liars, heard);
            world_free(&world);
        }
}
END_TEST

START_TEST(a_tie_without_a_judge_is_no_result)
{
    struct world world;
    world_make(&world, 4, 1, 0, ROW_BYTES);
    world.decoding.accept = NULL;
    world_ask(&world, 0);
    lie_independently(&world, 0x1);
    ck_assert_int_eq(world_decode(&world, 0x7), ERR_CORRUPT);
    ASSERT_OK(world_decode(&world, 0xf));
    ck_assert_mem_eq(world.row, world.truth, ROW_BYTES);
    ck_assert(world.decoding.disputed);
    world_free(&world);
}
END_TEST

START_TEST(one_wrong_byte_is_found_anywhere_in_a_long_row)
{
    struct world world;
    world_make(&world, 5, 1, 0, 2100);
    world_ask(&world, 8);
    for (size_t x = 0; x < world.shape.row_bytes; x++) {
        world.answers[x % 5][x] ^= 1;
        EXPECT(&world, world_decode(&world, 0x1f) == OK, 1U << x % 5, 0x1f);
        EXPECT(&world, world.decoding.liars == 1U << x % 5, 1U << x % 5, 0x1f);
        world.answers[x % 5][x] ^= 1;
    }
    world_free(&world);
}
END_TEST

/* Three replicas with the same damage look like liars in concert. The two intact daemons must not
 * be blamed for disagreeing with them. */
START_TEST(replicas_with_the_same_damage_frame_nobody)
{
    struct world world;
    world_make(&world, 5, 1, 0, ROW_BYTES);
    world_ask(&world, 0);
    randombytes_buf(world.stored + ROW_BYTES, (world.shape.rows - 1) * ROW_BYTES);
    world_answer(&world, 0x07);
    for (uint32_t heard = 0x0f; heard <= 0x1f; heard += 0x10) {
        ASSERT_OK(world_decode(&world, heard));
        ck_assert(world.decoding.disputed);
        ck_assert_uint_eq(world.decoding.liars, 0);
    }
    world_free(&world);
}
END_TEST

START_TEST(a_tolerant_judge_is_outvoted_and_frames_nobody)
{
    /* `accept` ignores the bytes that the liars change. With 3 daemons, any pair of answers then
     * passes it. With 7, three liars are more than unique decoding can correct. */
    static const struct {
        unsigned k, t;
        uint32_t liars;
    } cases[] = {{3, 1, 0x1}, {5, 1, 0x1}, {7, 2, 0x7}};
    struct world world;
    world_make(&world, cases[_i].k, cases[_i].t, 0, ROW_BYTES);
    world.tolerated = 4;
    world_ask(&world, 2);
    for (size_t x = 0; x < world.tolerated; x++)
        lie_in_column(&world, cases[_i].liars, x);
    ASSERT_OK(world_decode(&world, first_daemons(cases[_i].k)));
    ck_assert_uint_eq(world.decoding.liars, 0);
    ck_assert(world.decoding.disputed);
    if (cases[_i].k > 3)
        ck_assert_mem_eq(world.row, world.truth, ROW_BYTES);
    world_free(&world);
}
END_TEST

START_TEST(an_exact_judge_is_asked_once_when_the_honest_outvote)
{
    struct world world;
    world_make(&world, 7, 2, 0, ROW_BYTES);
    world.decoding.exact = true;
    for (unsigned count = 0; count <= 3; count++) {
        world_ask(&world, count);
        lie_independently(&world, first_daemons(count));
        ASSERT_OK(world_decode(&world, 0x7f));
        ck_assert_uint_eq(world.accepts, 1);
        ck_assert_uint_eq(world.decoding.liars, first_daemons(count));
    }
    world_free(&world);
}
END_TEST

START_TEST(past_the_budget)
{
    struct world world;
    world_make(&world, 32, 7, 0, ROW_BYTES);
    /* With 9 honest answers of 32, trying subsets would take too long. But the liars' errors are
     * independent, which lets the decoder locate them. */
    world_ask(&world, 1);
    lie_independently(&world, random_set(32, 23));
    ASSERT_OK(world_decode(&world, UINT32_MAX));
    ck_assert_uint_eq(world.accepts, 1);
    ck_assert_uint_eq(world.decoding.liars, 0);

    world_ask(&world, 1);
    forge_row(&world, first_daemons(14));
    ASSERT_OK(world_decode(&world, UINT32_MAX));

    lie_independently(&world, UINT32_MAX);
    ck_assert_int_eq(world_decode(&world, UINT32_MAX), ERR_CORRUPT);
    ck_assert_uint_le(world.accepts, DECODE_BUDGET + 2);
    ck_assert_ptr_nonnull(strstr(err.message, "16384 sets"));
    world_free(&world);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, every_fault_up_to_seven_daemons, 0, COUNT_OF(strategies));
    tcase_add_loop_test(tests, classical_bound_needs_no_judge, 0, COUNT_OF(strategies));
    tcase_add_test(tests, a_tie_without_a_judge_is_no_result);
    tcase_add_test(tests, one_wrong_byte_is_found_anywhere_in_a_long_row);
    tcase_add_test(tests, replicas_with_the_same_damage_frame_nobody);
    tcase_add_loop_test(tests, a_tolerant_judge_is_outvoted_and_frames_nobody, 0, 3);
    tcase_add_test(tests, an_exact_judge_is_asked_once_when_the_honest_outvote);
    tcase_add_test(tests, past_the_budget);
}
