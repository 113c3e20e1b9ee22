/* A matrix, its daemons and one query, for testing the multi-server schemes through the vtable. */
#pragma once

#include "common/pir/pir.h"

struct world {
    const struct pir_scheme *scheme;
    struct pir_shape shape;
    unsigned quorum;
    uint8_t *matrix, *stored; /* what daemons hold is the matrix, or else its codeword */
    size_t stored_rows;

    const uint8_t *truth; /* the row asked for */
    uint8_t *queries[MAX_SERVERS], *answers[MAX_SERVERS];
    uint8_t secret[1];

    uint8_t *row;
    unsigned accepts; /* calls of `accept` in the last decoding */
    size_t tolerated; /* leading bytes that `accept` does not look at */
    struct pir_decoding decoding;
};

/* With a random matrix. A `degree` of 0 means shamir; otherwise ldc in two variables. */
void world_make(struct world *world, unsigned servers, unsigned collude, unsigned degree,
                size_t row_bytes);
void world_make_shape(struct world *world, uint32_t scheme, struct pir_shape shape);
void world_free(struct world *world);

/* Runs Q, and A on every daemon. */
void world_ask(struct world *world, uint64_t wanted);
/* Runs A again on some daemons, from what `stored` now holds. */
void world_answer(struct world *world, uint32_t daemons);
/* Runs R on some daemons' answers. If it succeeds, checks that `accept` passes the row. */
status world_decode(struct world *world, uint32_t daemons);

static inline uint32_t first_daemons(unsigned count)
{
    return (uint32_t)(((uint64_t)1 << count) - 1);
}
