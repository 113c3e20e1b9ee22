/* The daemon's answer: a scan by lwe's kernels, and then one ring product for each block. */
#include "common/base/scope.h"
#include "common/pir/lwe/steps.h"
#include "common/pir/rlwe/bits.h"
#include "common/pir/rlwe/steps.h"
#include "common/ring/scalar.h"

/* Some rows of one bucket, on their way to the kernel. */
struct scan {
    const struct pir_shape *shape;
    struct rlwe_layout layout;
    const uint8_t *const *queries;
    uint8_t *const *sums;
    size_t count;

    const uint8_t **row;
    size_t rows, room;
    uint8_t *weights;            /* [count][room] words */
    const uint8_t **weights_for; /* [count] */
    uint8_t **bucket_sums;       /* [count] */
};

static void add_row(struct scan *scan, const uint8_t *row, size_t bucket, size_t position)
{
    unsigned bits = scan->layout.query_bits;
    for (size_t q = 0; q < scan->count; q++) {
        const uint8_t *selector = scan->queries[q] + bucket * scan->layout.selector_bytes;
        store32(scan->weights + (q * scan->room + scan->rows) * RLWE_WORD,
                bits_at(selector, position, bits) << (RLWE_SUM_BITS - bits));
    }
    scan->row[scan->rows++] = row;
}

static void add_extra_row(struct scan *scan, const uint8_t *row, size_t index)
{
    for (size_t q = 0; q < scan->count; q++) {
        const uint8_t *y = scan->queries[q] + scan->layout.y_at;
        uint64_t value = times_value(load48(y + index / RLWE_LIMBS * RING_PACKED_BYTES),
                                     UINT64_C(1) << 8 * (index % RLWE_LIMBS));
        store32(scan->weights + (q * scan->room + scan->rows) * RLWE_WORD,
                0 - rlwe_switch(value, RLWE_SUM_BITS));
    }
    scan->row[scan->rows++] = row;
}

static bool flush(struct scan *scan, size_t bucket)
{
    for (size_t q = 0; q < scan->count; q++)
        scan->bucket_sums[q] = scan->sums[q] + bucket * scan->shape->row_bytes * RLWE_WORD;
    struct pir_rows rows = {scan->row, 0, scan->rows};
    scan->rows = 0;
    return lwe_answer(scan->shape, &rows, scan->weights_for, scan->bucket_sums, scan->count);
}

static bool scan_extra_rows(struct scan *scan, const struct pir_rows *rows)
{
    for (size_t i = 0; i < rows->count; i++) {
        uint64_t index = rows->first - scan->shape->rows + i;
        add_extra_row(scan, rows->row[i], index % RLWE_EXTRA_ROWS);
        bool last = i + 1 == rows->count || (index + 1) % RLWE_EXTRA_ROWS == 0;
        if ((last || scan->rows == scan->room) && !flush(scan, index / RLWE_EXTRA_ROWS))
            return false;
    }
    return true;
}

static bool scan_matrix(struct scan *scan, const struct pir_rows *rows)
{
    unsigned batch = scan->shape->batch;
    size_t base = buckets_in_group(batch), step = batch ? 16 : scan->room;
    size_t end = divide_up(rows->first + rows->count, base);
    for (size_t start = rows->first / base; start < end; start += step) {
        for (size_t bucket = 0; bucket < scan->layout.buckets; bucket++) {
            for (size_t position = start; position < min64(start + step, end); position++) {
                uint64_t index = bucket_row(batch, bucket, position) - rows->first;
                if (index < rows->count)
                    add_row(scan, rows->row[index], bucket, position);
            }
            if (!flush(scan, bucket))
                return false;
        }
    }
    return true;
}

bool rlwe_answer(const struct pir_shape *shape, const struct pir_rows *rows,
                 const uint8_t *const *queries, uint8_t *const *sums, size_t count)
{
    if (count == 0)
        return true;
    const size_t room = 2048;
    SCOPED(free_pointer) const uint8_t **row = scoped_calloc(room, sizeof *row);
    SCOPED(free_pointer) uint8_t *weights = scoped_calloc(count * room, RLWE_WORD);
    SCOPED(free_pointer) const uint8_t **weights_for = scoped_calloc(count, sizeof *weights_for);
    SCOPED(free_pointer) uint8_t **bucket_sums = scoped_calloc(count, sizeof *bucket_sums);
    if (!row || !weights || !weights_for || !bucket_sums)
        return false;
    for (size_t q = 0; q < count; q++)
        weights_for[q] = weights + q * room * RLWE_WORD;
    struct scan scan = {shape,   rlwe_layout(shape), queries,    sums, count, row, 0, room,
                        weights, weights_for,        bucket_sums};
    return rows->first < shape->rows ? scan_matrix(&scan, rows) : scan_extra_rows(&scan, rows);
}

struct finishing {
    struct ring_factors y_prime;
    struct ring_pad pad;
    uint32_t beta[RING_DEGREE];
};

bool rlwe_finish(const struct pir_shape *shape, const uint8_t *packing, const uint8_t *query,
                 const uint8_t *sum, uint8_t *answer)
{
    const unsigned dropped = RLWE_SUM_BITS - RLWE_BETA_BITS;
    struct rlwe_layout layout = rlwe_layout(shape);
    struct finishing *work = aligned_alloc(alignof(struct finishing), sizeof *work);
    if (!work)
        return false;
    ring_prepare(&work->y_prime, query + layout.y_prime_at);
    for (size_t part = 0; part < layout.parts; part++) {
        size_t columns = rlwe_columns(shape, part % layout.blocks);
        /* A damaged t′ gives a wrong answer, as any other damage to the packing does. */
        (void)ring_kernel_at(0)->multiply(&work->pad,
                                          packing + layout.t_prime_at + part * RING_ELEMENT_BYTES,
                                          &work->y_prime, (struct ring_hint){0});
        for (size_t j = 0; j < columns; j++, sum += RLWE_WORD) {
            uint32_t word = load32(sum) - rlwe_switch(work->pad.product[j], RLWE_SUM_BITS);
            work->beta[j] = (word + (1U << (dropped - 1))) >> dropped;
        }
        bits_pack(answer, work->beta, columns, RLWE_BETA_BITS);
        answer += divide_up(columns * RLWE_BETA_BITS, 8);
    }
    free(work);
    return true;
}
