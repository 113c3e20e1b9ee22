/* PIR from a distributed point function, on two daemons. Each expands its short key to a bit for
 * every row, and answers with the XOR of the rows whose bits are set. All rows but the wanted one
 * are in both answers or in neither. docs/schemes/dpf.md has the formats and the guarantees. */
#include <inttypes.h>

#include <sodium.h>

#include "common/base/scope.h"
#include "common/pir/dpf/tree.h"
#include "common/pir/gf256.h"
#include "common/pir/schemes.h"
#include "common/pir/scratch.h"
#include "common/pir/weighted_sum.h"

/* A key is short however many rows there are. Without this bound, a reader could have a daemon cut
 * a large memory into tiny rows, and so make it work far harder than a scan should. */
#define MAX_NARROW_ROWS ((uint64_t)1 << 24)
#define NARROW_BYTES 256

#define ROWS_AT_ONCE 4096
_Static_assert(ROWS_AT_ONCE / DPF_LEAF_ROWS < DPF_LEAVES_A_CALL, "they may start within a leaf");

static status check_daemons(const struct pir_shape *shape, struct error *error)
{
    if (shape->servers != 2)
        return FAIL(error, ERR_INVALID, "dpf takes exactly two daemons, not %u; use --pir %s",
                    shape->servers, shape->servers < 2 ? "rlwe" : "shamir");
    if (shape->collude != 1)
        return FAIL(error, ERR_INVALID,
                    "dpf hides a query from each of its two daemons alone, so it takes --collude "
                    "1, not %u; --pir rlwe hides it from all",
                    shape->collude);
    return OK;
}

static status prepare(struct pir_shape *shape, uint64_t bytes, struct error *error)
{
    (void)bytes;
    return check_daemons(shape, error);
}

static status check_matrix(const struct pir_shape *shape, struct error *error)
{
    if (shape->row_bytes == 0 || shape->row_bytes > MAX_DATA_BYTES)
        return FAIL(error, ERR_INVALID, "dpf serves rows of 1 to %zu bytes, not %zu",
                    MAX_DATA_BYTES, shape->row_bytes);
    uint64_t most = shape->row_bytes < NARROW_BYTES ? MAX_NARROW_ROWS : DPF_MAX_ROWS;
    if (shape->rows == 0 || shape->rows > most)
        return FAIL(error, ERR_INVALID,
                    "dpf serves 1 to %" PRIu64 " rows of %zu bytes, not %" PRIu64, most,
                    shape->row_bytes, shape->rows);
    return pir_check_no_batch("dpf", shape, error);
}

static status check(const struct pir_shape *shape, struct error *error)
{
    TRY(check_daemons(shape, error));
    return check_matrix(shape, error);
}

static size_t query_bytes(const struct pir_shape *shape)
{
    return dpf_key_bytes(shape->rows);
}

static unsigned quorum(const struct pir_shape *shape)
{
    return shape->collude + 1;
}

static status query(const struct pir_shape *shape, const uint64_t *wanted, size_t count,
                    uint8_t *const *queries, uint8_t *secrets, struct error *error)
{
    (void)secrets;
    TRY(pir_check_wanted(shape, wanted, count, error));
    SCOPED(dpf_tree_close) struct dpf_tree tree = {0};
    bool good = dpf_tree_open(&tree, shape->rows);
    for (size_t n = 0, at = 0; good && n < count; n++, at += query_bytes(shape))
        good = dpf_tree_generate(&tree, wanted[n], (uint8_t *[]){queries[0] + at, queries[1] + at});
    return good ? OK : FAIL_MEMORY(error);
}

/* Writes a byte, 0 or 1, for each bit. */
static void spread(const uint8_t *bits, size_t bytes, uint8_t *factors)
{
    const uint64_t ones = 0x0101010101010101;
    for (size_t x = 0; x < bytes; x++)
        store64(factors + 8 * x, ((bits[x] * ones & 0x8040201008040201) + 0x7f * ones) >> 7 & ones);
}

/* Expands each key to the factors of some leaves' rows. The tree is closed again before any row is
 * read, because a scan may be cut short. */
static bool expand(const struct pir_shape *shape, const uint8_t *const *keys, size_t count,
                   uint64_t first_leaf, size_t leaves, uint8_t *factors)
{
    SCOPED(dpf_tree_close) struct dpf_tree tree = {0};
    if (!dpf_tree_open(&tree, shape->rows))
        return false;
    for (size_t n = 0; n < count; n++) {
        uint8_t bits[DPF_LEAVES_A_CALL * DPF_BLOCK];
        if (!dpf_tree_expand(&tree, keys[n], first_leaf, leaves, bits))
            return false;
        spread(bits, leaves * DPF_BLOCK, factors + n * leaves * DPF_LEAF_ROWS);
    }
    return true;
}

/* Takes at most ROWS_AT_ONCE rows and MAX_QUERIES keys. */
static bool answer_part(const struct pir_shape *shape, const struct pir_rows *rows,
                        const uint8_t *const *keys, uint8_t *const *answers, size_t count)
{
    size_t skipped = rows->first % DPF_LEAF_ROWS;
    size_t leaves = divide_up(skipped + rows->count, DPF_LEAF_ROWS);
    uint8_t *all = scratch_take(SCRATCH_FACTORS, count * leaves * DPF_LEAF_ROWS);
    bool good = all && expand(shape, keys, count, rows->first / DPF_LEAF_ROWS, leaves, all);
    if (good) {
        const uint8_t *factors[MAX_QUERIES];
        for (size_t n = 0; n < count; n++)
            factors[n] = all + n * leaves * DPF_LEAF_ROWS;
        weighted_sum(&(struct gf256_product){.factors = factors,
                                             .first = skipped,
                                             .in = rows->row,
                                             .inputs = rows->count,
                                             .out = answers,
                                             .outputs = count,
                                             .bytes = shape->row_bytes});
    }
    scratch_drop(SCRATCH_FACTORS);
    return good;
}

static bool answer(const struct pir_shape *shape, const struct pir_rows *rows,
                   const uint8_t *const *queries, uint8_t *const *answers, size_t count)
{
    for (size_t i = 0; i < rows->count; i += ROWS_AT_ONCE) {
        struct pir_rows part = {rows->row + i, rows->first + i,
                                min64(ROWS_AT_ONCE, rows->count - i)};
        for (size_t n = 0; n < count; n += MAX_QUERIES)
            if (!answer_part(shape, &part, queries + n, answers + n, min64(MAX_QUERIES, count - n)))
                return false;
    }
    return true;
}

static status combine(const struct pir_shape *shape, const struct pir_decoding *decoding,
                      struct error *error)
{
    const uint8_t *first = decoding->answers[0], *second = decoding->answers[1];
    if (!first || !second)
        return FAIL(error, ERR_UNAVAILABLE, "%d of 2 daemons answered, and 2 must",
                    first || second);
    memcpy(decoding->row, first, shape->row_bytes);
    gf256_add(decoding->row, second, shape->row_bytes);
    if (decoding->accept && !decoding->accept(decoding->context, decoding->row))
        return FAIL(error, ERR_CORRUPT, "the 2 answers give no authentic row; both must be right");
    return OK;
}

/* Any two answers give some row, so they never disagree, and neither can be shown to be wrong. */
static status reconstruct(const struct pir_shape *shape, struct pir_decoding *decoding,
                          struct error *error)
{
    decoding->liars = 0;
    decoding->disputed = false;
    status result = combine(shape, decoding, error);
    if (result != OK)
        sodium_memzero(decoding->row, shape->row_bytes);
    return result;
}

const struct pir_scheme pir_dpf = {
    .id = PIR_DPF,
    .name = "dpf",
    .recent = true,
    .prepare = prepare,
    .check_matrix = check_matrix,
    .check = check,
    .query_bytes = query_bytes,
    .answer_bytes = pir_one_row,
    .secret_bytes = pir_no_secret,
    .quorum = quorum,
    .query = query,
    .answer = answer,
    .merge = gf256_add,
    .reconstruct = reconstruct,
};
