/* A memory seen as a matrix, with the scheme and the width of row that a request names. For the
 * event loop alone. */
#pragma once

#include "common/pir/pir.h"
#include "daemon/memory/memory.h"

#define CACHE_LINE 64

struct matrix {
    const struct pir_scheme *scheme;
    struct pir_shape shape;
    bool live;     /* it leaves out the runs that are all zeros */
    bool of_table; /* and not of a store */
    size_t run_bytes;
    uint64_t runs; /* that its rows lie in */

    /* Its slots. Whoever keeps the matrix must hold the contents in order to use them. */
    struct contents *contents;
    uint64_t generation, serial;
};

/* Fills in the matrix that a Query or a Hint names. Refuses the request unless its memory can be
 * served in that form now. Once a request has passed, only a change of the slots outdates it. */
MUST_USE status matrix_of(struct request *request, struct matrix *matrix);
/* Fills in the matrix that the owner has declared for the committed slots or, with `next`, for
 * those of the prepared change. Its scheme is NULL if there is none. */
MUST_USE status matrix_declared(const struct memory *memory, bool next, struct matrix *matrix,
                                struct error *error);
bool same_matrix(const struct matrix *a, const struct matrix *b);
