/* PIR from a distributed point function, on two daemons. Each expands its short key to a bit for
 * every row, and answers with the XOR of the rows whose bits are set. All rows but the wanted one
 * are in both answers or in neither. docs/schemes/dpf.md has the formats and the guarantees. */
#include <inttypes.h>

#include <sodium.h>

#include "common/base/scope.h"
#include "common/pir/dpf/tree.h"
#include "common/pir/gf256.h"
#include "common/pir/schemes.h"

/* A key is short however many rows there are. Without this bound, a reader could have a daemon cut
 * a large memory into tiny rows, and so make it work far harder than a scan should. */
#define MAX_NARROW_ROWS ((uint64_t)1 << 24)
#define NARROW_BYTES 256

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

static bool answer(const struct pir_shape *shape, const struct pir_rows *rows,
                   const uint8_t *const *queries, uint8_t *const *answers, size_t count)
{
    SCOPED(dpf_tree_close) struct dpf_tree tree = {0};
    if (!dpf_tree_open(&tree, shape->rows))
        return false;
    uint8_t bits[DPF_BLOCK];
    for (size_t n = 0; n < count; n++)
        for (uint64_t i = 0, row = rows->first; i < rows->count; i++, row++) {
            if ((i == 0 || row % DPF_LEAF_ROWS == 0) &&
                !dpf_tree_expand(&tree, queries[n], row / DPF_LEAF_ROWS, 1, bits))
                return false;
            if (bits[row / 8 % DPF_BLOCK] >> row % 8 & 1)
                gf256_add(answers[n], rows->row[i], shape->row_bytes);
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
