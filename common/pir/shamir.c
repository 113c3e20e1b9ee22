/* PIR by Shamir's secret sharing over GF(2^8). The client shares the unit vector that selects its
 * row; a daemon's answer, its share times the matrix, is then a share of that row. The shares lie
 * in the smallest subfield that has a point for each daemon, since daemons scan those faster.
 * docs/schemes/shamir.md has the formats and the guarantees. */
#include <inttypes.h>

#include <isa-l/erasure_code.h>
#include <sodium.h>

#include "common/pir/decode.h"
#include "common/pir/gf256.h"
#include "common/pir/schemes.h"
#include "common/pir/subfield.h"
#include "common/pir/weighted_sum.h"

#define COIN_BYTES (16 * KIB) /* drawn at a time, so that they stay in the cache */

static status check_matrix(const struct pir_shape *shape, struct error *error)
{
    if (shape->rows == 0 || shape->rows > MAX_DATA_BYTES)
        return FAIL(error, ERR_INVALID, "shamir serves 1 to %zu rows, not %" PRIu64, MAX_DATA_BYTES,
                    shape->rows);
    if (shape->row_bytes == 0 || shape->row_bytes > MAX_DATA_BYTES)
        return FAIL(error, ERR_INVALID, "shamir serves rows of 1 to %zu bytes, not %zu",
                    MAX_DATA_BYTES, shape->row_bytes);
    return pir_check_no_batch("shamir", shape, error);
}

static status check(const struct pir_shape *shape, struct error *error)
{
    if (shape->servers == 0 || shape->servers > MAX_SERVERS)
        return FAIL(error, ERR_INVALID, "shamir takes 1 to %d daemons, not %u", MAX_SERVERS,
                    shape->servers);
    if (shape->collude >= shape->servers)
        return FAIL(error, ERR_INVALID,
                    "shamir needs more daemons (%u) than may collude (%u); add a daemon or lower "
                    "--collude",
                    shape->servers, shape->collude);
    return check_matrix(shape, error);
}

static size_t query_bytes(const struct pir_shape *shape)
{
    return shape->rows;
}

/* Q's secret is one byte, and hides nothing. It is the bits of the subfield that the points lie in,
 * or 0 for the points j + 1 of the whole field. */
static size_t secret_bytes(const struct pir_shape *shape)
{
    (void)shape;
    return 1;
}

static uint8_t subfield_for(const struct pir_shape *shape)
{
    return shape->servers < 4 ? 2 : shape->servers < 16 ? 4 : 0;
}

static uint8_t point_of(uint8_t subfield, unsigned daemon)
{
    return subfield ? subfield_element(subfield, daemon + 1) : (uint8_t)(daemon + 1);
}

static unsigned quorum(const struct pir_shape *shape)
{
    return shape->collude + 1;
}

static void draw_coins(uint8_t *coins, size_t bytes)
{
    /* The system's generator is slow in bulk, so for more than a seed's worth it gives a seed. */
    uint8_t seed[randombytes_SEEDBYTES];
    if (bytes <= sizeof seed) {
        randombytes_buf(coins, bytes);
        return;
    }
    randombytes_buf(seed, sizeof seed);
    randombytes_buf_deterministic(coins, bytes, seed);
    sodium_memzero(seed, sizeof seed);
}

/* Writes `count` entries of the unit vector from `first` on, eight at a time and with no trace of
 * `wanted` in branches or addresses. `entries` needs room for a multiple of 8. */
static void unit_vector(uint8_t *entries, uint64_t first, size_t count, uint64_t wanted)
{
    uint64_t word = (uint64_t)1 << (8 * (wanted % 8));
    for (size_t x = 0; x < count; x += 8)
        store64(entries + x, word & equal_mask((first + x) / 8, wanted / 8));
}

static void share(const struct pir_shape *shape, uint64_t wanted, const uint8_t *const *powers,
                  uint8_t *const *queries, size_t offset)
{
    unsigned t = shape->collude;
    size_t stretch = COIN_BYTES / max64(t, 1) / 64 * 64;
    uint8_t coins[COIN_BYTES], *out[MAX_SERVERS];
    const uint8_t *coefficients[MAX_SERVERS];
    for (size_t x = 0; x < shape->rows; x += stretch) {
        size_t bytes = min64(stretch, shape->rows - x);
        /* The unit vector is built in `coins`, and copied to the queries before the coins are
         * drawn. */
        unit_vector(coins, x, bytes, wanted);
        for (unsigned j = 0; j < shape->servers; j++)
            out[j] = memcpy(queries[j] + offset + x, coins, bytes);
        draw_coins(coins, t * bytes);
        if (subfield_for(shape))
            subfield_project(subfield_for(shape), coins, t * bytes);
        for (unsigned power = 0; power < t; power++)
            coefficients[power] = coins + power * bytes;
        gf256_accumulate_secret(&(struct gf256_product){.factors = powers,
                                                        .in = coefficients,
                                                        .inputs = t,
                                                        .out = out,
                                                        .outputs = shape->servers,
                                                        .bytes = bytes});
    }
    size_t used = min64(stretch, shape->rows);
    sodium_memzero(coins, max64(t * used, divide_up(used, 8) * 8));
}

static status query(const struct pir_shape *shape, const uint64_t *wanted, size_t count,
                    uint8_t *const *queries, uint8_t *secrets, struct error *error)
{
    TRY(pir_check_wanted(shape, wanted, count, error));
    uint8_t table[MAX_SERVERS][MAX_SERVERS];
    const uint8_t *powers[MAX_SERVERS];
    for (unsigned j = 0; j < shape->servers; j++) {
        table[j][0] = point_of(subfield_for(shape), j);
        for (unsigned power = 1; power < shape->collude; power++)
            table[j][power] = gf_mul(table[j][power - 1], table[j][0]);
        powers[j] = table[j];
    }
    for (size_t n = 0; n < count; n++) {
        share(shape, wanted[n], powers, queries, n * shape->rows);
        secrets[n] = subfield_for(shape);
    }
    return OK;
}

static bool answer(const struct pir_shape *shape, const struct pir_rows *rows,
                   const uint8_t *const *queries, uint8_t *const *answers, size_t count)
{
    weighted_sum(&(struct gf256_product){.factors = queries,
                                         .first = rows->first,
                                         .in = rows->row,
                                         .inputs = rows->count,
                                         .out = answers,
                                         .outputs = count,
                                         .bytes = shape->row_bytes});
    return true;
}

static status reconstruct(const struct pir_shape *shape, struct pir_decoding *decoding,
                          struct error *error)
{
    uint8_t points[MAX_SERVERS], subfield = decoding->secret ? decoding->secret[0] : 0;
    for (unsigned j = 0; j < shape->servers; j++)
        points[j] = point_of(subfield, j);
    return decode_answers(shape, points, quorum(shape), decoding, error);
}

const struct pir_scheme pir_shamir = {
    .id = PIR_SHAMIR,
    .name = "shamir",
    .check_matrix = check_matrix,
    .check = check,
    .query_bytes = query_bytes,
    .answer_bytes = pir_one_row,
    .secret_bytes = secret_bytes,
    .quorum = quorum,
    .query = query,
    .answer = answer,
    .merge = gf256_add,
    .reconstruct = reconstruct,
};
