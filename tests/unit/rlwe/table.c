#include "tests/unit/rlwe/table.h"

#include <stdlib.h>

#include <sodium.h>

#include "tests/unit/unit.h"

void *allocate(size_t bytes)
{
    void *memory = NULL;
    ck_assert_int_eq(posix_memalign(&memory, 64, bytes), 0);
    return memory;
}

void table_make(struct table *table, uint64_t rows, size_t row_bytes, unsigned batch, int data)
{
    *table = (struct table){.shape = {.rows = rows, .row_bytes = row_bytes, .batch = batch}};
    const struct pir_shape *shape = &table->shape;
    table->shape.servers = 1;
    randombytes_buf(table->shape.id, ID_BYTES);
    ASSERT_OK(pir_rlwe.check(shape, &err));
    table->query_bytes = pir_rlwe.query_bytes(shape);
    table->secret_bytes = pir_rlwe.secret_bytes(shape);
    table->answer_bytes = pir_rlwe.answer_bytes(shape);
    table->row = allocate(row_bytes);

    table->matrix = memset(allocate(rows * row_bytes), data, rows * row_bytes);
    if (data < 0)
        randombytes_buf(table->matrix, rows * row_bytes);
    for (size_t i = 0; data == EXTREME_DATA && i < rows * row_bytes; i++)
        table->matrix[i] = (uint8_t)(0x7f + table->matrix[i] % 2);
    table->all_rows = rows + pir_rlwe.packing->extra_rows(shape);
    table->rows = allocate(table->all_rows * sizeof *table->rows);
    for (size_t i = 0; i < rows; i++)
        table->rows[i] = table->matrix + i * row_bytes;
}

void table_pack(struct table *table)
{
    const struct pir_packing *packing = pir_rlwe.packing;
    const struct pir_shape *shape = &table->shape;
    table->packing = allocate(packing->bytes(shape));
    void *scratch = allocate(packing->scratch_bytes(shape));
    for (size_t part = packing->parts(shape); part-- > 0;)
        ck_assert(packing->make_part(shape, table->rows, part, table->packing, scratch));
    free(scratch);
    table->preamble = allocate(packing->preamble_bytes(shape));
    packing->preamble(shape, table->packing, table->preamble);
    for (size_t i = shape->rows; i < table->all_rows; i++)
        table->rows[i] = packing->extra_row(shape, table->packing, i - shape->rows);
}

static void forget_exchange(struct table *table)
{
    free(table->query);
    free(table->secret);
    free(table->answer);
}

void table_free(struct table *table)
{
    forget_exchange(table);
    free(table->matrix);
    free(table->packing);
    free(table->preamble);
    free(table->rows);
    free(table->row);
}

void table_ask(struct table *table, const uint64_t *wanted, size_t count)
{
    forget_exchange(table);
    table->queries = pir_query_count(&table->shape, count);
    table->query = allocate(table->queries * table->query_bytes);
    table->secret = allocate(table->queries * table->secret_bytes);
    table->answer = allocate(table->queries * table->answer_bytes);
    ASSERT_OK(pir_rlwe.query(&table->shape, wanted, count, &table->query, table->secret, &err));
}

/* Returns how many pieces there are. */
static size_t cut_rows(const struct table *table, size_t piece, struct pir_rows *pieces)
{
    size_t count = 0;
    for (size_t first = 0; first < table->all_rows; count++) {
        size_t end = first < table->shape.rows ? table->shape.rows : table->all_rows;
        size_t rows = min64(end - first, piece - randombytes_uniform((uint32_t)piece / 2 + 1) / 2);
        size_t other = randombytes_uniform((uint32_t)count + 1);
        pieces[count] = pieces[other];
        pieces[other] = (struct pir_rows){table->rows + first, first, rows};
        first += rows;
    }
    return count;
}

void table_answer(struct table *table, size_t piece)
{
    const struct pir_shape *shape = &table->shape;
    size_t sum_bytes = pir_sum_bytes(&pir_rlwe, shape);
    const uint8_t *queries[MAX_QUERIES];
    uint8_t *sums[2][MAX_QUERIES];
    ck_assert_uint_le(table->queries, MAX_QUERIES);
    for (size_t q = 0; q < table->queries; q++) {
        queries[q] = table->query + q * table->query_bytes;
        ck_assert(pir_rlwe.packing->check_query(shape, queries[q]));
        for (size_t half = 0; half < 2; half++)
            sums[half][q] = memset(allocate(sum_bytes), 0, sum_bytes);
    }

    struct pir_rows *pieces = calloc(table->all_rows, sizeof *pieces);
    ck_assert_ptr_nonnull(pieces);
    bool good = true;
    for (size_t n = cut_rows(table, piece, pieces); n-- > 0;)
        good &= pir_rlwe.answer(shape, &pieces[n], queries, sums[n % 2], table->queries);
    free(pieces);
    for (size_t q = 0; q < table->queries; q++) {
        pir_rlwe.merge(sums[0][q], sums[1][q], sum_bytes);
        good &= pir_rlwe.packing->finish(shape, table->packing, queries[q], sums[0][q],
                                         table->answer + q * table->answer_bytes);
        free(sums[0][q]);
        free(sums[1][q]);
    }
    ck_assert(good);
}

status table_decode(struct table *table, size_t nth)
{
    size_t each = max64(table->shape.batch, 1), q = nth / each;
    struct pir_decoding decoding = {.secret = table->secret + q * table->secret_bytes,
                                    .nth = (unsigned)(nth % each),
                                    .hint = table->preamble,
                                    .answers = {table->answer + q * table->answer_bytes},
                                    .row = table->row};
    return pir_rlwe.reconstruct(&table->shape, &decoding, &err);
}

void table_fetch(struct table *table, const uint64_t *wanted, size_t count, size_t piece)
{
    table_ask(table, wanted, count);
    table_answer(table, piece);
    for (size_t n = 0; n < count; n++) {
        ASSERT_OK(table_decode(table, n));
        ck_assert_mem_eq(table->row, table->rows[wanted[n]], table->shape.row_bytes);
    }
}
