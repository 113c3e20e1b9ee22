#include "common/pir/lwe/lwe.h"

#include <inttypes.h>

#include "common/pir/lwe/steps.h"
#include "common/pir/schemes.h"

static status check_matrix(const struct pir_shape *shape, struct error *error)
{
    if (shape->rows < 1 || shape->rows > LWE_MAX_ROWS)
        return FAIL(error, ERR_INVALID, "lwe serves from 1 to %" PRIu64 " rows, not %" PRIu64,
                    LWE_MAX_ROWS, shape->rows);
    if (shape->row_bytes < 1 || shape->row_bytes > LWE_MAX_ROW_BYTES)
        return FAIL(error, ERR_INVALID, "lwe serves rows of 1 to %zu bytes, not %zu",
                    LWE_MAX_ROW_BYTES, shape->row_bytes);
    return pir_check_no_batch("lwe", shape, error);
}

/* Privacy rests on no daemon's honesty, so any `collude` is met. */
static status check(const struct pir_shape *shape, struct error *error)
{
    if (shape->servers < 1 || shape->servers > MAX_SERVERS)
        return FAIL(error, ERR_INVALID, "lwe needs from 1 to %d daemons, not %u", MAX_SERVERS,
                    shape->servers);
    return check_matrix(shape, error);
}

static size_t query_bytes(const struct pir_shape *shape)
{
    return shape->rows * LWE_WORD;
}

static size_t answer_bytes(const struct pir_shape *shape)
{
    return shape->row_bytes * LWE_WORD;
}

static size_t secret_bytes(const struct pir_shape *shape)
{
    (void)shape;
    return LWE_VECTOR_BYTES;
}

static size_t hint_bytes(const struct pir_shape *shape)
{
    return LWE_DIMENSION * answer_bytes(shape);
}

static unsigned quorum(const struct pir_shape *shape)
{
    (void)shape;
    return 1;
}

/* `reconstruct` counts among the `liars` each answer that does not fit the hint. The fault may lie
 * in the answer or in the hint. */
const struct pir_scheme pir_lwe = {
    .id = PIR_LWE,
    .name = "lwe",
    .single_server = true,
    .check_matrix = check_matrix,
    .check = check,
    .query_bytes = query_bytes,
    .answer_bytes = answer_bytes,
    .secret_bytes = secret_bytes,
    .quorum = quorum,
    .query = lwe_query,
    .answer = lwe_answer,
    .merge = lwe_merge,
    .hint_bytes = hint_bytes,
    .hint = lwe_hint,
    .reconstruct = lwe_reconstruct,
};
