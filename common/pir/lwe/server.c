/* The daemon's side. The hint is the answers to LWE_DIMENSION queries, the columns of A, so both
 * come down to one product, which is taken a band of rows at a time. */
#include "common/base/scope.h"
#include "common/pir/lwe/kernel.h"
#include "common/pir/lwe/matrix.h"
#include "common/pir/lwe/steps.h"
#include "common/pir/scratch.h"

#define MATRIX_ROWS ((size_t)16) /* of A at once: their words in one column fill a cache line */

/* With few sums the work is bound by memory, and short bands are fastest. With many it is bound by
 * arithmetic, and tall bands are fastest, because each sum is then loaded and stored less often. */
size_t lwe_band_rows(size_t row_bytes, size_t stride, size_t count)
{
    /* Rows that lie whole pages apart share a set of the first-level cache, and a set holds only a
     * few lines. */
    if (count <= 4 && stride > KIB && (stride + 8) % (4 * KIB) <= 16)
        return LWE_SHORT_BAND;
    size_t rows = count == 1 ? 16 : count < 8 ? 32 : count < 32 ? 64 : 128;
    while (rows < LWE_MAX_BAND && rows * row_bytes < 16 * KIB)
        rows *= 2;
    return rows;
}

static size_t whole_groups(size_t rows)
{
    return divide_up(rows, LWE_GROUP) * LWE_GROUP;
}

/* Takes `used` rows from `start`. The band's others are filled with a row of weight zero. */
static void multiply_band(struct lwe_band band, const struct pir_rows *rows, size_t start,
                          size_t used)
{
    const uint8_t *padded[LWE_MAX_BAND];
    band.row = rows->row + start;
    if (used < band.rows) {
        for (size_t i = 0; i < band.rows; i++)
            padded[i] = band.row[min64(i, used - 1)];
        band.row = padded;
        for (size_t q = 0; q < band.count; q++)
            memset(band.weights + q * band.rows + used, 0, (band.rows - used) * LWE_WORD);
    }
    band.next = start + 2 * band.rows <= rows->count ? band.row + band.rows : band.row;
    lwe_kernel()->multiply(&band);
}

bool lwe_answer(const struct pir_shape *shape, const struct pir_rows *rows,
                const uint8_t *const *queries, uint8_t *const *answers, size_t count)
{
    if (count == 0)
        return true;
    size_t step = lwe_band_rows(shape->row_bytes, shape->row_bytes, count);
    uint32_t *weights = scratch_take(SCRATCH_FACTORS, count * step * sizeof *weights);
    if (!weights)
        return false;

    struct lwe_band band = {
        .row_bytes = shape->row_bytes, .weights = weights, .sums = answers, .count = count};
    for (size_t start = 0; start < rows->count; start += step) {
        size_t used = min64(step, rows->count - start);
        band.rows = whole_groups(used);
        for (size_t q = 0; q < count; q++)
            for (size_t i = 0; i < used; i++)
                weights[q * band.rows + i] =
                    load32(queries[q] + (rows->first + start + i) * LWE_WORD);
        multiply_band(band, rows, start, used);
    }
    scratch_drop(SCRATCH_FACTORS);
    return true;
}

void lwe_merge(uint8_t *sum, const uint8_t *part, size_t bytes)
{
    for (size_t at = 0; at < bytes; at += LWE_WORD)
        store32(sum + at, load32(sum + at) + load32(part + at));
}

struct hint_work {
    uint8_t *sums[LWE_DIMENSION];
    uint8_t vectors[MATRIX_ROWS][LWE_VECTOR_BYTES];
    uint32_t weights[LWE_DIMENSION * LWE_MAX_BAND];
};

/* Sets the weights to `count` rows of A, transposed. */
static bool weigh_by_matrix(struct hint_work *work, struct lwe_matrix *matrix, uint64_t first,
                            size_t count)
{
    size_t stride = whole_groups(count);
    for (size_t start = 0; start < count; start += MATRIX_ROWS) {
        size_t used = min64(MATRIX_ROWS, count - start);
        if (!lwe_matrix_rows(matrix, first + start, used, (uint8_t *)work->vectors))
            return false;
        for (size_t k = 0; k < LWE_DIMENSION; k++)
            for (size_t i = 0; i < used; i++)
                work->weights[k * stride + start + i] = load32(work->vectors[i] + k * LWE_WORD);
    }
    return true;
}

static bool add_hint(struct hint_work *work, const struct pir_shape *shape,
                     const struct pir_rows *rows, uint8_t *hint)
{
    SCOPED(lwe_matrix_close) struct lwe_matrix matrix = {0};
    if (!lwe_matrix_open(&matrix, shape->id, lwe_expander_at(0)))
        return false;
    for (size_t k = 0; k < LWE_DIMENSION; k++)
        work->sums[k] = hint + k * shape->row_bytes * LWE_WORD;

    struct lwe_band band = {.row_bytes = shape->row_bytes,
                            .weights = work->weights,
                            .sums = work->sums,
                            .count = LWE_DIMENSION};
    for (size_t start = 0; start < rows->count; start += LWE_MAX_BAND) {
        size_t used = min64(LWE_MAX_BAND, rows->count - start);
        band.rows = whole_groups(used);
        if (!weigh_by_matrix(work, &matrix, rows->first + start, used))
            return false;
        multiply_band(band, rows, start, used);
    }
    return true;
}

bool lwe_hint(const struct pir_shape *shape, const struct pir_rows *rows, uint8_t *hint)
{
    struct hint_work *work = scratch_take(SCRATCH_FACTORS, sizeof *work);
    bool good = work && add_hint(work, shape, rows, hint);
    scratch_drop(SCRATCH_FACTORS);
    return good;
}
