#include "common/pir/rlwe/rlwe.h"

#include <inttypes.h>

#include "common/base/cpu.h"
#include "common/pir/lwe/steps.h"
#include "common/pir/rlwe/kernel.h"
#include "common/pir/rlwe/steps.h"
#include "common/ring/keystream.h"

struct rlwe_layout rlwe_layout(const struct pir_shape *shape)
{
    struct rlwe_layout layout = {
        .buckets = bucket_count(shape->batch),
        .blocks = divide_up(shape->row_bytes, RING_DEGREE),
        .rows = divide_up(shape->rows, buckets_in_group(shape->batch)),
        .query_bits = 18,
        .beta_bytes = divide_up(shape->row_bytes * RLWE_BETA_BITS, 8),
    };
    layout.parts = layout.buckets * layout.blocks;
    layout.elements = divide_up(layout.rows, RING_DEGREE);
    /* The errors of rounding add up as the square root of the rows. */
    for (size_t rows = 1; rows < layout.rows; rows *= 4)
        layout.query_bits++;
    layout.selector_bytes = divide_up(layout.rows * layout.query_bits, 8);
    layout.y_at = layout.buckets * layout.selector_bytes;
    layout.y_prime_at = layout.y_at + RING_ELEMENT_BYTES;
    layout.t_prime_at = layout.buckets * RLWE_EXTRA_ROWS * shape->row_bytes;
    layout.alpha_at = layout.t_prime_at + layout.parts * RING_ELEMENT_BYTES;
    return layout;
}

void rlwe_public_key(uint8_t *key, const struct pir_shape *shape)
{
    _Static_assert(ID_BYTES == SEED_BYTES, "the id is the seed");
    keystream_derive(key, "ismr rlwe a", shape->id, NULL);
}

const struct rlwe_kernel *rlwe_kernel_at(size_t index)
{
#ifdef __x86_64__
    if (cpu_has(CPU_AVX512 | CPU_IFMA | CPU_VBMI) && index-- == 0)
        return &rlwe_ifma;
    if (cpu_has(CPU_AVX2) && index-- == 0)
        return &rlwe_avx2;
#endif
    return index == 0 ? &rlwe_portable : NULL;
}

/* Whole blocks waste nothing, but rows that lie whole blocks apart collide in the cache. */
static size_t fit_row(size_t row_bytes)
{
    const size_t line = 64;
    size_t blocks = (min64(row_bytes, RLWE_MAX_ROW_BYTES) + line) / RING_DEGREE;
    return blocks > 0 ? blocks * RING_DEGREE - line : 0;
}

static status check_matrix(const struct pir_shape *shape, struct error *error)
{
    TRY(buckets_check(shape->batch, error));
    uint64_t most = RLWE_MAX_ROWS * buckets_in_group(shape->batch);
    if (shape->rows < 1 || shape->rows > most)
        return FAIL(error, ERR_INVALID, "rlwe serves from 1 to %" PRIu64 " rows, not %" PRIu64,
                    most, shape->rows);
    if (shape->row_bytes < 1 || shape->row_bytes > RLWE_MAX_ROW_BYTES)
        return FAIL(error, ERR_INVALID, "rlwe serves rows of 1 to %zu bytes, not %zu",
                    RLWE_MAX_ROW_BYTES, shape->row_bytes);
    return OK;
}

/* Privacy rests on no daemon's honesty, so any `collude` is met. */
static status check(const struct pir_shape *shape, struct error *error)
{
    if (shape->servers < 1 || shape->servers > MAX_SERVERS)
        return FAIL(error, ERR_INVALID, "rlwe needs from 1 to %d daemons, not %u", MAX_SERVERS,
                    shape->servers);
    return check_matrix(shape, error);
}

static size_t query_bytes(const struct pir_shape *shape)
{
    return rlwe_layout(shape).y_prime_at + RING_ELEMENT_BYTES;
}

static size_t answer_bytes(const struct pir_shape *shape)
{
    return bucket_count(shape->batch) * rlwe_layout(shape).beta_bytes;
}

static unsigned quorum(const struct pir_shape *shape)
{
    (void)shape;
    return 1;
}

static size_t parts(const struct pir_shape *shape)
{
    return rlwe_layout(shape).parts;
}

struct pir_part rlwe_describe_part(const struct pir_shape *shape, size_t part)
{
    struct rlwe_layout layout = rlwe_layout(shape);
    size_t bucket = part / layout.blocks, block = part % layout.blocks;
    size_t first = block * RING_DEGREE, columns = rlwe_columns(shape, block);
    return (struct pir_part){
        first,
        columns,
        {[RLWE_SPAN_EXTRA] = {bucket * RLWE_EXTRA_ROWS * shape->row_bytes + first, columns,
                              RLWE_EXTRA_ROWS, shape->row_bytes},
         [RLWE_SPAN_T_PRIME] = {layout.t_prime_at + part * RING_ELEMENT_BYTES, RING_ELEMENT_BYTES,
                                1, 0},
         [RLWE_SPAN_ALPHA] = {layout.alpha_at + part * RLWE_ALPHA_BYTES, RLWE_ALPHA_BYTES, 1, 0}}};
}

static size_t preamble_bytes(const struct pir_shape *shape)
{
    return parts(shape) * RLWE_ALPHA_BYTES;
}

static size_t packing_bytes(const struct pir_shape *shape)
{
    return rlwe_layout(shape).alpha_at + preamble_bytes(shape);
}

static size_t scratch_bytes(const struct pir_shape *shape)
{
    return rlwe_kernel_at(0)->scratch_bytes(shape);
}

static bool make_part(const struct pir_shape *shape, const uint8_t *const *rows, size_t part,
                      uint8_t *packing, void *scratch)
{
    return rlwe_kernel_at(0)->make_part(shape, rows, part, packing, scratch);
}

static uint64_t extra_rows(const struct pir_shape *shape)
{
    return bucket_count(shape->batch) * RLWE_EXTRA_ROWS;
}

static const uint8_t *extra_row(const struct pir_shape *shape, const uint8_t *packing, uint64_t i)
{
    return packing + i * shape->row_bytes;
}

static bool check_query(const struct pir_shape *shape, const uint8_t *query)
{
    struct rlwe_layout layout = rlwe_layout(shape);
    return ring_is_reduced(query + layout.y_at) && ring_is_reduced(query + layout.y_prime_at);
}

static size_t sum_bytes(const struct pir_shape *shape)
{
    return bucket_count(shape->batch) * shape->row_bytes * RLWE_WORD;
}

static void write_preamble(const struct pir_shape *shape, const uint8_t *packing, uint8_t *preamble)
{
    memcpy(preamble, packing + rlwe_layout(shape).alpha_at, preamble_bytes(shape));
}

static const struct pir_packing rlwe_packing = {
    .bytes = packing_bytes,
    .parts = parts,
    .describe_part = rlwe_describe_part,
    .scratch_bytes = scratch_bytes,
    .make_part = make_part,
    .extra_rows = extra_rows,
    .extra_row = extra_row,
    .check_query = check_query,
    .sum_bytes = sum_bytes,
    .finish = rlwe_finish,
    .preamble_bytes = preamble_bytes,
    .preamble = write_preamble,
};

/* Honest noise fills too much of the margin to tell a wrong answer by, so `reconstruct` names no
 * `liars`. */
const struct pir_scheme pir_rlwe = {
    .id = PIR_RLWE,
    .name = "rlwe",
    .single_server = true,
    .recent = true,
    .buckets = true,
    .packing = &rlwe_packing,
    .fit_row = fit_row,
    .check_matrix = check_matrix,
    .check = check,
    .query_bytes = query_bytes,
    .answer_bytes = answer_bytes,
    .secret_bytes = rlwe_secret_bytes,
    .quorum = quorum,
    .query = rlwe_query,
    .answer = rlwe_answer,
    .merge = lwe_merge,
    .reconstruct = rlwe_reconstruct,
};
