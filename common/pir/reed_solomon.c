#include "common/pir/reed_solomon.h"

#include <isa-l/erasure_code.h>

#include "common/pir/gf256.h"

#define STRETCH 512 /* columns checked at a time */

/* Some positions, ready for Lagrange interpolation in barycentric form. */
struct basis {
    unsigned size;
    uint8_t position[MAX_SERVERS], point[MAX_SERVERS], scale[MAX_SERVERS];
};

/* Takes the first `most` positions of `set`, and returns the others. */
static uint32_t basis_of(struct basis *basis, const struct rs_word *word, uint32_t set,
                         unsigned most)
{
    for (basis->size = 0; set && basis->size < most; set &= set - 1, basis->size++) {
        basis->position[basis->size] = (uint8_t)__builtin_ctz(set);
        basis->point[basis->size] = word->points[__builtin_ctz(set)];
    }
    for (unsigned i = 0; i < basis->size; i++) {
        uint8_t product = 1;
        for (unsigned j = 0; j < basis->size; j++)
            if (j != i)
                product = gf_mul(product, basis->point[i] ^ basis->point[j]);
        basis->scale[i] = gf_inv(product);
    }
    return set;
}

/* What each value of the basis weighs in the value at `point`, which is not one of its own. */
static void weigh(const struct basis *basis, uint8_t point, uint8_t *weights)
{
    uint8_t product = 1;
    for (unsigned i = 0; i < basis->size; i++)
        product = gf_mul(product, point ^ basis->point[i]);
    for (unsigned i = 0; i < basis->size; i++)
        weights[i] = gf_mul(gf_mul(product, basis->scale[i]), gf_inv(point ^ basis->point[i]));
}

static uint8_t combine(const struct basis *basis, const uint8_t *weights, const uint8_t *column)
{
    uint8_t sum = 0;
    for (unsigned i = 0; i < basis->size; i++)
        sum ^= gf_mul(weights[i], column[basis->position[i]]);
    return sum;
}

/* Combinations of the received rows that are zero on every codeword. */
struct checks {
    unsigned count;
    uint8_t factors[MAX_SERVERS][MAX_SERVERS];
};

static void run_checks(const struct rs_word *word, const struct basis *all,
                       const struct checks *checks, size_t x, size_t bytes,
                       uint8_t (*results)[STRETCH])
{
    const uint8_t *in[MAX_SERVERS], *factors[MAX_SERVERS];
    uint8_t *out[MAX_SERVERS];
    for (unsigned i = 0; i < all->size; i++)
        in[i] = word->rows[all->position[i]] + x;
    for (unsigned c = 0; c < checks->count; c++) {
        factors[c] = checks->factors[c];
        out[c] = memset(results[c], 0, bytes);
    }
    gf256_accumulate_secret(&(struct gf256_product){.factors = factors,
                                                    .in = in,
                                                    .inputs = all->size,
                                                    .out = out,
                                                    .outputs = checks->count,
                                                    .bytes = bytes});
}

/* Finds the first check that failed, and the first column in which it did. False if none failed. */
static bool find_failure(const struct checks *checks, uint8_t (*results)[STRETCH], size_t bytes,
                         unsigned *check, size_t *column)
{
    static const uint8_t zeros[STRETCH];
    for (*check = 0; *check < checks->count; ++*check)
        if (memcmp(results[*check], zeros, bytes) != 0) {
            for (*column = 0; results[*check][*column] == 0;)
                ++*column;
            return true;
        }
    return false;
}

/* Replaces the checks by those combinations of them that the failed column passes, which are one
 * fewer. */
static void eliminate(struct checks *checks, uint8_t (*results)[STRETCH], unsigned failed,
                      size_t column)
{
    uint8_t inverse = gf_inv(results[failed][column]);
    for (unsigned c = 0; c < checks->count; c++) {
        uint8_t ratio = c == failed ? 0 : gf_mul(results[c][column], inverse);
        for (unsigned i = 0; i < MAX_SERVERS; i++)
            checks->factors[c][i] ^= gf_mul(ratio, checks->factors[failed][i]);
    }
    memmove(checks->factors[failed], checks->factors[--checks->count], MAX_SERVERS);
}

void rs_sketch(struct rs_word *word)
{
    struct basis all, first;
    basis_of(&all, word, word->present, MAX_SERVERS);
    basis_of(&first, word, word->present, word->dimension);

    /* How far each later row is from the polynomial through the first ones. */
    struct checks distances = {.count = all.size - first.size};
    for (unsigned c = 0; c < distances.count; c++) {
        weigh(&first, all.point[first.size + c], distances.factors[c]);
        distances.factors[c][first.size + c] = 1;
    }

    /* A column is in the span of those kept exactly if it passes the checks that they all pass. */
    struct checks open = distances;
    _Alignas(64) uint8_t results[MAX_SERVERS][STRETCH];
    memset(word->columns, 0, sizeof word->columns);
    word->rank = 0;
    for (size_t x = 0; x < word->bytes && open.count > 0;) {
        size_t bytes = min64(STRETCH, word->bytes - x), column;
        unsigned failed;
        run_checks(word, &all, &open, x, bytes, results);
        if (!find_failure(&open, results, bytes, &failed, &column)) {
            x += bytes;
            continue;
        }
        eliminate(&open, results, failed, column);
        run_checks(word, &all, &distances, x + column, 1, results);
        for (unsigned c = 0; c < distances.count; c++)
            word->columns[word->rank][all.position[first.size + c]] = results[c][0];
        word->rank++;
    }

    /* Independent errors cannot cancel, so a check that everything passed uses no wrong row. */
    word->checked = 0;
    for (unsigned c = 0; c < open.count; c++)
        for (unsigned i = 0; i < all.size; i++)
            word->checked |= (uint32_t)(open.factors[c][i] != 0) << all.position[i];
}

uint32_t rs_agreement(const struct rs_word *word, uint32_t set)
{
    struct basis basis;
    uint32_t agreeing = set & ~basis_of(&basis, word, set, word->dimension);
    for (uint32_t rest = word->present & ~agreeing; rest; rest &= rest - 1) {
        unsigned j = (unsigned)__builtin_ctz(rest), n = 0;
        uint8_t weights[MAX_SERVERS];
        weigh(&basis, word->points[j], weights);
        while (n < word->rank && combine(&basis, weights, word->columns[n]) == word->columns[n][j])
            n++;
        agreeing |= (uint32_t)(n == word->rank) << j;
    }
    return agreeing;
}

/* Berlekamp-Massey: the shortest recurrence behind the syndromes. Returns its length. */
static unsigned find_locator(const uint8_t *syndromes, unsigned count,
                             uint8_t locator[MAX_SERVERS + 1])
{
    uint8_t earlier[MAX_SERVERS + 1] = {1}, earlier_miss = 1;
    unsigned length = 0, gap = 1;
    memcpy(locator, earlier, sizeof earlier);
    for (unsigned n = 0; n < count; n++, gap++) {
        uint8_t miss = 0, before[MAX_SERVERS + 1];
        for (unsigned i = 0; i <= length; i++)
            miss ^= gf_mul(locator[i], syndromes[n - i]);
        if (miss == 0)
            continue;
        memcpy(before, locator, sizeof before);
        uint8_t ratio = gf_mul(miss, gf_inv(earlier_miss));
        for (unsigned i = gap; i <= MAX_SERVERS; i++)
            locator[i] ^= gf_mul(ratio, earlier[i - gap]);
        if (2 * length <= n) {
            length = n + 1 - length;
            memcpy(earlier, before, sizeof earlier);
            earlier_miss = miss;
            gap = 0;
        }
    }
    return length;
}

/* The positions of one column's errors, if there are few enough for unique decoding. */
static uint32_t locate_errors(const struct basis *all, unsigned spare, const uint8_t *column)
{
    uint8_t weights[MAX_SERVERS], syndromes[MAX_SERVERS], locator[MAX_SERVERS + 1];
    memcpy(weights, all->scale, all->size);
    for (unsigned n = 0; n < spare; n++) {
        syndromes[n] = combine(all, weights, column);
        for (unsigned i = 0; i < all->size; i++)
            weights[i] = gf_mul(weights[i], all->point[i]);
    }
    unsigned length = find_locator(syndromes, spare, locator);
    uint32_t wrong = 0;
    for (unsigned i = 0; i < all->size; i++) {
        uint8_t value = 0;
        for (unsigned n = 0; n <= length; n++)
            value = gf_mul(value, all->point[i]) ^ locator[n];
        wrong |= (uint32_t)(value == 0) << all->position[i];
    }
    return wrong;
}

uint32_t rs_unique(const struct rs_word *word)
{
    struct basis all;
    basis_of(&all, word, word->present, MAX_SERVERS);
    unsigned spare = all.size - word->dimension;
    uint32_t right = word->present;
    for (unsigned n = 0; n < word->rank; n++)
        right &= ~locate_errors(&all, spare, word->columns[n]);
    if (set_size(right) < word->dimension)
        return 0;
    right = rs_agreement(word, right);
    return 2 * (all.size - set_size(right)) <= spare ? right : 0;
}

static void weigh_for_zero(struct basis *basis, const struct rs_word *word, uint32_t set,
                           uint8_t *weights)
{
    basis_of(basis, word, set, word->dimension);
    weigh(basis, 0, weights);
}

bool rs_same_value(const struct rs_word *word, uint32_t a, uint32_t b)
{
    struct basis basis_a, basis_b;
    uint8_t weights_a[MAX_SERVERS], weights_b[MAX_SERVERS];
    weigh_for_zero(&basis_a, word, a, weights_a);
    weigh_for_zero(&basis_b, word, b, weights_b);
    for (unsigned n = 0; n < word->rank; n++)
        if (combine(&basis_a, weights_a, word->columns[n]) !=
            combine(&basis_b, weights_b, word->columns[n]))
            return false;
    return true;
}

void rs_value(const struct rs_word *word, uint32_t set, uint8_t *value)
{
    struct basis basis;
    uint8_t weights[MAX_SERVERS];
    const uint8_t *in[MAX_SERVERS], *factors = weights;
    weigh_for_zero(&basis, word, set, weights);
    for (unsigned i = 0; i < basis.size; i++)
        in[i] = word->rows[basis.position[i]];
    memset(value, 0, word->bytes);
    gf256_accumulate_secret(&(struct gf256_product){.factors = &factors,
                                                    .in = in,
                                                    .inputs = basis.size,
                                                    .out = &value,
                                                    .outputs = 1,
                                                    .bytes = word->bytes});
}
