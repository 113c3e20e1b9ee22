/* A matrix, its packing and one exchange with its daemon, for testing rlwe through the vtable. */
#pragma once

#include "common/pir/rlwe/rlwe.h"

#define RANDOM_DATA (-1)
#define EXTREME_DATA (-2) /* each byte is −128 or 127 */

struct table {
    struct pir_shape shape;
    uint8_t *matrix, *packing, *preamble;
    const uint8_t **rows; /* the matrix's, and then the extra ones */
    size_t all_rows;

    size_t queries, query_bytes, secret_bytes, answer_bytes;
    uint8_t *query, *secret, *answer; /* [queries] of each */
    uint8_t *row;
};

/* With a random id. `data` is one of the above, or the value of every byte. */
void table_make(struct table *table, uint64_t rows, size_t row_bytes, unsigned batch, int data);
void table_pack(struct table *table);
void table_free(struct table *table);

/* Runs Q. */
void table_ask(struct table *table, const uint64_t *wanted, size_t count);
/* Runs A in pieces of up to `piece` rows, shuffled and shared between two sums that it merges. */
void table_answer(struct table *table, size_t piece);
/* Runs R for the nth of the rows that were wanted, into `row`. */
status table_decode(struct table *table, size_t nth);
/* All three, and checks each row. */
void table_fetch(struct table *table, const uint64_t *wanted, size_t count, size_t piece);

/* Exactly that large, so that a sanitizer sees any access beyond. */
void *allocate(size_t bytes);
