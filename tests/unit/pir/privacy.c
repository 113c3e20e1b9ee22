/* What coalitions of daemons see, by running the real Q on every value of the client's coins. */
#include <math.h>
#include <stdlib.h>

#include <isa-l/erasure_code.h>
#include <sodium.h>

#include "common/pir/ldc.h"
#include "common/pir/reed_solomon.h"
#include "common/pir/subfield.h"
#include "tests/unit/unit.h"

enum {
    DAEMONS = 16,
    ROWS = 3, /* under shamir */
    MOST_VALUES = 65536
};

static uint8_t script[32];
static size_t drawn;

static void scripted_bytes(void *const buffer, const size_t size)
{
    if (drawn + size > sizeof script)
        ck_abort_msg("Q draws more coins than are enumerated");
    memcpy(buffer, script + drawn, size);
    drawn += size;
}

static uint32_t scripted_word(void)
{
    uint32_t word;
    scripted_bytes(&word, sizeof word);
    return word;
}

static const char *scripted_name(void)
{
    return "scripted";
}

/* Makes libsodium draw its coins from the script. Each test runs in a process of its own, so this
 * need not be undone. */
static void script_the_coins(void)
{
    static randombytes_implementation scripted = {
        .implementation_name = scripted_name, .random = scripted_word, .buf = scripted_bytes};
    ck_assert_int_eq(randombytes_set_implementation(&scripted), 0);
}

/* Runs Q on the script, and gives each daemon's query as a number. */
static void ask(uint32_t scheme, const struct pir_shape *shape, uint64_t wanted, size_t coins,
                uint64_t *seen)
{
    uint8_t bytes[DAEMONS][8] = {{0}}, *queries[DAEMONS], secret;
    for (unsigned j = 0; j < DAEMONS; j++)
        queries[j] = bytes[j];
    drawn = 0;
    if (pir_scheme_by_id(scheme)->query(shape, &wanted, 1, queries, &secret, &err) != OK ||
        drawn != coins)
        ck_abort_msg("Q failed, or drew %zu bytes and not %zu", drawn, coins);
    for (unsigned j = 0; j < shape->servers; j++)
        seen[j] = load64(bytes[j]);
}

/* For every value of the coins, what each daemon saw: a number of `bits` bits. */
struct views {
    unsigned servers, collude, bits;
    uint16_t seen[MOST_VALUES][DAEMONS];
};

static size_t coin_values(const struct views *views)
{
    return (size_t)1 << (views->bits * views->collude);
}

static uint32_t view_of(const struct views *views, size_t coins, uint32_t coalition)
{
    uint32_t view = 0;
    for (; coalition; coalition &= coalition - 1)
        view = view << views->bits | views->seen[coins][__builtin_ctz(coalition)];
    return view;
}

/* Whether a coalition's views have the same distribution in `a` as in `b`. Sets `*overlap` if some
 * view occurs in both. */
static bool same_distribution(const struct views *a, const struct views *b, uint32_t coalition,
                              bool *overlap)
{
    int16_t *counts = calloc((size_t)1 << (a->bits * set_size(coalition)), sizeof *counts);
    ck_assert_ptr_nonnull(counts);
    bool same = true;
    *overlap = false;
    for (size_t coins = 0; coins < coin_values(a); coins++)
        if (++counts[view_of(a, coins, coalition)] == INT16_MAX)
            ck_abort_msg("one view is too frequent to count");
    for (size_t coins = 0; coins < coin_values(b); coins++) {
        int16_t *count = &counts[view_of(b, coins, coalition)];
        *overlap |= *count > 0;
        same &= *count > 0;
        *count = (int16_t)(*count - (*count > 0));
    }
    free(counts);
    return same;
}

/* `a` and `b` are the views for two different rows. Any t daemons must see the same distribution in
 * each, and any t + 1 must never see a view that occurs in both. */
static void compare_views(const struct views *a, const struct views *b)
{
    for (uint32_t coalition = 1; coalition < 1U << a->servers; coalition++) {
        bool overlap;
        if (set_size(coalition) == a->collude) {
            ck_assert(same_distribution(a, b, coalition, &overlap));
        } else if (set_size(coalition) == a->collude + 1) {
            ck_assert(!same_distribution(a, b, coalition, &overlap));
            ck_assert(!overlap);
        }
    }
}

static struct views views[2];

/* Each entry of a shamir query has coins of its own. This enumerates those of one entry, and checks
 * that they move no other, so that the query's distribution is the product of its entries'. */
static void enumerate_entry(struct views *into, const struct pir_shape *shape, uint64_t wanted,
                            unsigned entry)
{
    *into = (struct views){.servers = shape->servers, .collude = shape->collude, .bits = 8};
    uint64_t seen[DAEMONS], before[DAEMONS], others = ~((uint64_t)0xff << (8 * entry));
    memset(script, 0xa7, sizeof script);
    ask(PIR_SHAMIR, shape, wanted, shape->collude * ROWS, before);
    for (size_t coins = 0; coins < coin_values(into); coins++) {
        for (unsigned power = 0; power < shape->collude; power++)
            script[power * ROWS + entry] = (uint8_t)(coins >> (8 * power));
        ask(PIR_SHAMIR, shape, wanted, shape->collude * ROWS, seen);
        for (unsigned j = 0; j < shape->servers; j++) {
            if ((seen[j] ^ before[j]) & others)
                ck_abort_msg("two entries share a coin");
            into->seen[coins][j] = (uint8_t)(seen[j] >> (8 * entry));
        }
    }
}

START_TEST(shamir_hides_the_row_from_t_and_not_from_more)
{
    static const unsigned cases[][2] = {{2, 1}, {3, 1}, {3, 2}, {4, 2}, {15, 1}, {16, 1}};
    struct pir_shape shape = {
        .rows = ROWS, .row_bytes = 1, .servers = cases[_i][0], .collude = cases[_i][1]};
    script_the_coins();
    for (unsigned entry = 0; entry < ROWS; entry++) {
        enumerate_entry(&views[0], &shape, entry, entry);
        for (uint64_t wanted = 0; wanted < ROWS; wanted++)
            if (wanted != entry) {
                enumerate_entry(&views[1], &shape, wanted, entry);
                compare_views(&views[0], &views[1]);
            }
    }
}
END_TEST

static void enumerate_curves(struct views *into, const struct pir_shape *shape, uint64_t wanted)
{
    unsigned bits = shape->code.field_bits * shape->code.variables;
    *into = (struct views){.servers = shape->servers, .collude = shape->collude, .bits = bits};
    for (size_t coins = 0; coins < coin_values(into); coins++) {
        uint64_t seen[DAEMONS], again[DAEMONS];
        /* Q draws a word for each coefficient, and must ignore its upper bits. */
        for (unsigned power = 0; power < shape->collude; power++)
            store32(script + 4 * power, (uint32_t)(coins >> (bits * power)) & ((1U << bits) - 1));
        ask(PIR_LDC, shape, wanted, 4 * shape->collude, seen);
        for (unsigned power = 0; power < shape->collude; power++)
            store32(script + 4 * power, load32(script + 4 * power) | UINT32_MAX << bits);
        ask(PIR_LDC, shape, wanted, 4 * shape->collude, again);
        for (unsigned j = 0; j < shape->servers; j++) {
            if (seen[j] != again[j] || seen[j] >> bits)
                ck_abort_msg("a point depends on bits beyond the field");
            into->seen[coins][j] = (uint16_t)seen[j];
        }
    }
}

START_TEST(ldc_hides_the_symbol_from_t_and_not_from_more)
{
    static const struct pir_shape cases[] = {
        {.servers = 3, .collude = 1, .code = {2, 2, 2}},
        {.servers = 3, .collude = 2, .code = {2, 1, 3}},
        {.servers = 5, .collude = 1, .code = {4, 3, 2}},
        {.servers = 4, .collude = 2, .code = {4, 1, 2}},
        {.servers = 5, .collude = 3, .code = {4, 1, 1}},
    };
    struct pir_shape shape = cases[_i];
    shape.rows = ldc_message_symbols(&shape);
    shape.row_bytes = 1;
    ASSERT_OK(pir_scheme_by_id(PIR_LDC)->check(&shape, &err));
    script_the_coins();
    for (uint64_t a = 0; a < shape.rows; a++) {
        enumerate_curves(&views[0], &shape, a);
        for (uint64_t b = a + 1; b < shape.rows; b++) {
            enumerate_curves(&views[1], &shape, b);
            compare_views(&views[0], &views[1]);
        }
    }
}
END_TEST

enum {
    BLOCK = 32 /* entries, which are too many to repeat by chance even in GF(4) */
};

static int compare_blocks(const void *a, const void *b)
{
    return memcmp(a, b, BLOCK);
}

/* Long queries take their coins from a stream cipher, in stretches. Two daemons recover the unit
 * vector; one sees no coin twice, within a query or across a batch, and no bias in its field. */
START_TEST(long_shamir_queries_use_fresh_coins_throughout)
{
    enum {
        LONG = 16384 * 5,
        BYTES = 2 * LONG
    };
    static const struct {
        unsigned servers, bits;
        uint8_t secret, second_point;
    } cases[] = {{3, 2, 2, 0xd6}, {4, 4, 4, 0x98}, {15, 4, 4, 0x98}, {16, 8, 0, 2}};
    static uint8_t sent[DAEMONS][BYTES];
    struct pir_shape shape = {
        .rows = LONG, .row_bytes = 1, .servers = cases[_i].servers, .collude = 1};
    uint64_t wanted[] = {16384, LONG - 1};
    uint8_t *queries[DAEMONS], secrets[2], point = cases[_i].second_point;
    for (unsigned j = 0; j < DAEMONS; j++)
        queries[j] = sent[j];
    ASSERT_OK(pir_shamir.query(&shape, wanted, 2, queries, secrets, &err));
    ck_assert(secrets[0] == cases[_i].secret && secrets[1] == cases[_i].secret);
    for (unsigned j = 0; j < shape.servers; j++)
        ck_assert_uint_eq(subfield_of(sent[j], BYTES), cases[_i].bits);

    size_t counts[256] = {0}, values = (size_t)1 << cases[_i].bits;
    for (size_t x = 0; x < BYTES; x++) {
        uint8_t entry = gf_mul(gf_mul(point, sent[0][x]) ^ sent[1][x], gf_inv(point ^ 1));
        if (entry != (x % LONG == wanted[x / LONG]))
            ck_abort_msg("entry %zu is %u", x, entry);
        counts[sent[0][x] % values]++;
    }
    double mean = BYTES / (double)values;
    for (size_t value = 0; value < values; value++)
        ck_assert_double_eq_tol((double)counts[value], mean, 5 * sqrt(mean));
    qsort(sent[0], BYTES / BLOCK, BLOCK, compare_blocks);
    for (size_t x = BLOCK; x < BYTES; x += BLOCK)
        if (compare_blocks(sent[0] + x - BLOCK, sent[0] + x) == 0)
            ck_abort_msg("coins repeat");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, long_shamir_queries_use_fresh_coins_throughout, 0, 4);
    tcase_add_loop_test(tests, shamir_hides_the_row_from_t_and_not_from_more, 0, 6);
    tcase_add_loop_test(tests, ldc_hides_the_symbol_from_t_and_not_from_more, 0, 5);
}
