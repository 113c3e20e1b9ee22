/* The dpf scheme: its keys against the documented format, what one key shows, and recovery. */
#include <math.h>
#include <stdlib.h>

#include <openssl/evp.h>
#include <sodium.h>

#include "common/base/openssl.h"
#include "common/base/scope.h"
#include "common/pir/dpf/tree.h"
#include "tests/unit/pir/world.h"
#include "tests/unit/unit.h"

enum {
    LONGEST_KEY = 32 + 16 * 25 + 7
};

static struct pir_shape shape_of(uint64_t rows, size_t row_bytes)
{
    return (struct pir_shape){.rows = rows, .row_bytes = row_bytes, .servers = 2, .collude = 1};
}

static unsigned bit_of(const uint8_t *bytes, uint64_t n)
{
    return bytes[n / 8] >> n % 8 & 1;
}

static void apply_p(unsigned i, uint8_t node[16])
{
    uint8_t key[] = "ismr dpf key K_0", encrypted[16];
    key[15] = (uint8_t)('0' + i);
    node[0] &= 0xfe;
    int written;
    EVP_CIPHER_CTX *cipher = openssl_cipher("AES-128-ECB", key, true);
    if (!cipher || !EVP_EncryptUpdate(cipher, encrypted, &written, node, 16))
        ck_abort_msg("AES failed");
    EVP_CIPHER_CTX_free(cipher);
    for (size_t x = 0; x < 16; x++)
        node[x] ^= encrypted[x];
}

/* One leaf's bits, by the steps of docs/schemes/dpf.md. */
static void documented_leaf(const uint8_t *key, size_t depth, uint64_t leaf, uint8_t node[16])
{
    memcpy(node, key, 16);
    for (size_t level = 0; level <= depth; level++) {
        unsigned side = level < depth ? (unsigned)(leaf >> (depth - 1 - level) & 1) : 2U;
        uint8_t correction[16];
        memcpy(correction, key + (level < depth ? 32 + 16 * level : 16), 16);
        if (level < depth)
            correction[0] =
                (uint8_t)((correction[0] & 0xfe) | bit_of(key + 32 + 16 * depth, 2 * level + side));
        bool flagged = node[0] & 1;
        apply_p(side, node);
        for (size_t x = 0; flagged && x < 16; x++)
            node[x] ^= correction[x];
    }
}

START_TEST(keys_have_the_documented_sizes)
{
    static const uint64_t cases[][2] = {
        {1, 32},     {128, 32},    {129, 49},     {2048, 97},
        {2049, 114}, {45590, 179}, {262144, 211}, {DPF_MAX_ROWS, LONGEST_KEY}};
    for (size_t n = 0; n < COUNT_OF(cases); n++) {
        struct pir_shape shape = shape_of(cases[n][0], 256);
        ASSERT_OK(pir_dpf.check(&shape, &err));
        ck_assert_uint_eq(pir_dpf.query_bytes(&shape), cases[n][1]);
    }
}
END_TEST

START_TEST(any_bytes_expand_as_documented_over_any_range)
{
    for (unsigned depth = 0; depth <= 25; depth++) {
        uint64_t rows = (uint64_t)DPF_LEAF_ROWS << depth;
        SCOPED(dpf_tree_close) struct dpf_tree tree = {0};
        SCOPED(free_pointer) uint8_t *key = scoped_calloc(dpf_key_bytes(rows), 1);
        ck_assert(key && dpf_tree_open(&tree, rows));
        randombytes_buf(key, dpf_key_bytes(rows));
        uint32_t all = 1U << depth, most = (uint32_t)min64(all, DPF_LEAVES_A_CALL);
        for (unsigned trial = 0; trial < 3; trial++) {
            uint32_t leaves = trial == 0 ? most : 1 + randombytes_uniform(most);
            uint32_t first = trial == 1 ? all - leaves : randombytes_uniform(all - leaves + 1);
            uint8_t bits[DPF_LEAVES_A_CALL][DPF_BLOCK], expected[DPF_BLOCK];
            ck_assert(dpf_tree_expand(&tree, key, first, leaves, (uint8_t *)bits));
            for (uint32_t n = 0; n < leaves; n++) {
                documented_leaf(key, depth, first + n, expected);
                if (memcmp(bits[n], expected, DPF_BLOCK) != 0)
                    ck_abort_msg("depth %u, leaf %u", depth, first + n);
            }
        }
    }
}
END_TEST

static void check_difference(const struct dpf_tree *tree, uint8_t *const keys[2], uint64_t leaf,
                             uint64_t wanted)
{
    uint8_t bits[2][DPF_BLOCK];
    if (!dpf_tree_expand(tree, keys[0], leaf, 1, bits[0]) ||
        !dpf_tree_expand(tree, keys[1], leaf, 1, bits[1]))
        ck_abort_msg("no memory");
    if (leaf == wanted / DPF_LEAF_ROWS)
        bits[0][wanted / 8 % DPF_BLOCK] ^= (uint8_t)(1U << wanted % 8);
    if (memcmp(bits[0], bits[1], DPF_BLOCK) != 0)
        ck_abort_msg("leaf %ju is wrong for row %ju", (uintmax_t)leaf, (uintmax_t)wanted);
}

START_TEST(a_pair_of_keys_differs_at_the_wanted_row_alone)
{
    uint8_t first[LONGEST_KEY], second[LONGEST_KEY], *keys[] = {first, second};
    for (unsigned depth = 0; depth <= 25; depth++) {
        uint64_t rows = (uint64_t)DPF_LEAF_ROWS << depth;
        SCOPED(dpf_tree_close) struct dpf_tree tree = {0};
        ck_assert(dpf_tree_open(&tree, rows));
        /* A small tree is tried for every row and at every leaf. A large one is tried at a leaf of
         * each subtree that leaves the path. */
        bool small = depth <= 3;
        for (uint64_t n = 0; n < (small ? rows : 8); n++) {
            uint64_t wanted = small ? n : n == 0 ? rows - 1 : randombytes_random() % rows;
            if (!dpf_tree_generate(&tree, wanted, keys))
                ck_abort_msg("no memory");
            for (uint64_t away = 0; away < 1U << depth; away += small ? 1 : max64(away, 1))
                check_difference(&tree, keys, wanted / DPF_LEAF_ROWS ^ away, wanted);
        }
    }
}
END_TEST

/* For any row, each bit of a daemon's key is a fair coin, but for those that the format fixes. So
 * is the bit that the key gives to each row, the wanted one included. */
START_TEST(one_key_looks_the_same_for_every_row)
{
    enum {
        DEPTH = 3,
        ROWS = DPF_LEAF_ROWS << DEPTH,
        KEY = 32 + 16 * DEPTH + 1,
        TRIALS = 2000
    };
    static const uint64_t rows[] = {0, ROWS - 1, 5 * DPF_LEAF_ROWS + 77};
    static uint8_t keys[2][TRIALS][KEY];
    static uint64_t wanted[TRIALS];
    struct pir_shape shape = shape_of(ROWS, 1);
    for (size_t n = 0; n < TRIALS; n++)
        wanted[n] = rows[_i];
    ASSERT_OK(pir_dpf.query(&shape, wanted, TRIALS,
                            (uint8_t *[]){(uint8_t *)keys[0], (uint8_t *)keys[1]}, NULL, &err));
    SCOPED(dpf_tree_close) struct dpf_tree tree = {0};
    ck_assert(dpf_tree_open(&tree, ROWS));
    for (unsigned j = 0; j < 2; j++) {
        unsigned ones[8 * KEY + ROWS] = {0};
        for (size_t n = 0; n < TRIALS; n++) {
            uint8_t seen[KEY + ROWS / 8];
            memcpy(seen, keys[j][n], KEY);
            if (!dpf_tree_expand(&tree, keys[j][n], 0, 1U << DEPTH, seen + KEY))
                ck_abort_msg("no memory");
            for (size_t b = 0; b < COUNT_OF(ones); b++)
                ones[b] += bit_of(seen, b);
        }
        for (unsigned b = 0; b < COUNT_OF(ones); b++) {
            unsigned flags = 128 * (2 + DEPTH);
            bool spare =
                b < flags ? b >= 256 && b % 128 == 0 : b >= flags + 2 * DEPTH && b < 8 * KEY;
            bool right = b == 0  ? ones[b] == j * TRIALS
                         : spare ? ones[b] == 0
                                 : fabs(ones[b] - TRIALS / 2.0) < 2.5 * sqrt(TRIALS);
            if (!right)
                ck_abort_msg("daemon %u: bit %u is set in %u keys", j, b, ones[b]);
        }
    }
}
END_TEST

START_TEST(fetches_from_any_shape)
{
    static const size_t shapes[][2] = {{1, 1}, {128, 33}, {129, 4099}, {20001, 70}, {2, MIB - 1}};
    struct world world;
    world_make_shape(&world, PIR_DPF, shape_of(shapes[_i][0], shapes[_i][1]));
    for (uint64_t n = 0; n <= 4; n++) {
        world_ask(&world, (world.shape.rows - 1) * n / 4);
        ASSERT_OK(world_decode(&world, 0x3));
        ck_assert_mem_eq(world.row, world.truth, world.shape.row_bytes);
    }
    world_free(&world);
}
END_TEST

START_TEST(a_missing_or_wrong_answer_gives_no_row_and_names_nobody)
{
    struct world world;
    world_make_shape(&world, PIR_DPF, shape_of(300, 40));
    world.decoding.exact = world.decoding.final = true;
    world_ask(&world, 200);
    for (uint32_t heard = 0; heard < 0x3; heard++)
        ck_assert_int_eq(world_decode(&world, heard), ERR_UNAVAILABLE);
    for (size_t x = 0; x < world.shape.row_bytes; x++) {
        world.answers[x % 2][x] ^= 0x10;
        world.decoding.liars = 0x3;
        ck_assert_int_eq(world_decode(&world, 0x3), ERR_CORRUPT);
        ck_assert_uint_eq(world.decoding.liars, 0);
        world.answers[x % 2][x] ^= 0x10;
    }
    ASSERT_OK(world_decode(&world, 0x3));
    ck_assert_uint_eq(world.accepts, 1);
    world_free(&world);
}
END_TEST

START_TEST(other_daemons_and_shapes_are_refused_with_advice)
{
    static const struct {
        unsigned servers, collude;
        const char *advice;
    } fleets[] = {
        {1, 0, "--pir rlwe"}, {3, 1, "--pir shamir"}, {2, 0, "--collude 1"}, {2, 2, "--collude 1"}};
    for (size_t n = 0; n < COUNT_OF(fleets); n++) {
        struct pir_shape shape = {.servers = fleets[n].servers, .collude = fleets[n].collude};
        ck_assert_int_eq(pir_prepare(&pir_dpf, &shape, 1, &err), ERR_INVALID);
        ck_assert_ptr_nonnull(strstr(err.message, fleets[n].advice));
        shape.rows = shape.row_bytes = 1;
        ck_assert_int_eq(pir_dpf.check(&shape, &err), ERR_INVALID);
        ASSERT_OK(pir_dpf.check_matrix(&shape, &err));
    }
    static const uint64_t sizes[][2] = {
        {0, 1}, {1, 0}, {DPF_MAX_ROWS + 1, 256}, {(1 << 24) + 1, 255}, {1, MAX_DATA_BYTES + 1}};
    for (size_t n = 0; n < COUNT_OF(sizes); n++) {
        struct pir_shape shape = shape_of(sizes[n][0], sizes[n][1]);
        ck_assert_int_eq(pir_dpf.check_matrix(&shape, &err), ERR_INVALID);
    }
    struct pir_shape shape = shape_of(100, 1);
    uint8_t keys[2][32];
    ASSERT_OK(pir_prepare(&pir_dpf, &shape, 1, &err));
    ck_assert_int_eq(
        pir_dpf.query(&shape, &shape.rows, 1, (uint8_t *[]){keys[0], keys[1]}, NULL, &err),
        ERR_INVALID);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, keys_have_the_documented_sizes);
    tcase_add_test(tests, any_bytes_expand_as_documented_over_any_range);
    tcase_add_test(tests, a_pair_of_keys_differs_at_the_wanted_row_alone);
    tcase_add_loop_test(tests, one_key_looks_the_same_for_every_row, 0, 3);
    tcase_add_loop_test(tests, fetches_from_any_shape, 0, 5);
    tcase_add_test(tests, a_missing_or_wrong_answer_gives_no_row_and_names_nobody);
    tcase_add_test(tests, other_daemons_and_shapes_are_refused_with_advice);
}
