/* A memory seen as a matrix, with the scheme and the width of row that a Query or a Hint names. */
#pragma once

#include "common/pir/pir.h"
#include "daemon/memory/memory.h"

struct matrix {
    const struct pir_scheme *scheme;
    struct pir_shape shape;
    bool live;       /* it leaves out the runs that are all zeros */
    uint64_t runs;   /* that its rows lie in */
    uint64_t serial; /* the memory's, when the matrix was made */
};

/* Fills in the matrix that the request names. Refuses the request unless its memory can be served
 * in that form now. For the event loop alone. */
MUST_USE status matrix_of(struct request *request, struct matrix *matrix);
bool same_matrix(const struct matrix *a, const struct matrix *b);
