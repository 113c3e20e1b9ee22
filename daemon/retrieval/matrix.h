/* A memory seen as a matrix, as a Query or a Hint names it. */
#pragma once

#include "common/pir/pir.h"
#include "daemon/memory/memory.h"

struct matrix {
    const struct pir_scheme *scheme;
    struct pir_shape shape;
    uint64_t serial; /* the memory's */
};

/* Refuses the request unless its memory can be served in that form now. For the loop. */
MUST_USE status matrix_of(struct request *request, struct matrix *matrix);
bool same_matrix(const struct matrix *a, const struct matrix *b);
