/* Private information retrieval: the paper's (Q, A, R), on a matrix of which a query selects one
 * row. No function here does I/O or keeps state, and no buffer need be aligned. */
#pragma once

#include <stdbool.h>

#include "common/base/error.h"
#include "common/base/limits.h"

enum {
    PIR_SHAMIR = 1,
    PIR_LWE = 2,
    PIR_LDC = 3
};

/* The public facts about a matrix. A daemon knows, and A reads, only the first three. */
struct pir_shape {
    uint8_t id[ID_BYTES]; /* the memory's */
    uint64_t rows;
    size_t row_bytes;
    unsigned servers, collude; /* the paper's k and t */
    struct {
        unsigned field_bits, degree, variables;
    } code; /* ldc */
};

/* Consecutive rows of the matrix, each wherever it lies. */
struct pir_rows {
    const uint8_t *const *row;
    uint64_t first;
    size_t count;
};

/* One query's answers, and what R made of them. */
struct pir_decoding {
    const uint8_t *secret;               /* from Q */
    const uint8_t *hint;                 /* where the scheme has one */
    const uint8_t *answers[MAX_SERVERS]; /* NULL for a daemon that gave none */
    /* Whether a candidate is the authentic row. NULL takes the first that decoding yields. */
    bool (*accept)(void *context, const uint8_t *row);
    void *context;
    uint8_t *row;   /* receives row_bytes */
    uint32_t liars; /* receives a bit for each daemon whose answer is shown to be wrong */
    /* Set this if `accept` passes one row and no other, as a signature on every byte does. Without
     * it, showing an answer wrong takes further calls of `accept`, after the one that passed. */
    bool exact;
    /* Receives whether some answer disagrees with those that gave the row. Who is wrong can be
     * shown only with `accept`, and once every daemon's answer is in or `final` is set. */
    bool disputed;
    /* Set this if the daemons without an answer have failed, and are not merely slow. Blame then
     * may go on without them, but a majority that lies in concert could frame an honest daemon. */
    bool final;
    /* Daemons that were not asked, because they are known to be dishonest. Blame does not wait for
     * them, and takes it that a quorum of the others is honest. */
    uint32_t shunned;
};

struct pir_scheme {
    uint32_t id; /* on the wire and on disk */
    const char *name;

    /* ERR_INVALID, with the reason, unless A can serve this shape; `check` also looks at what only
     * clients know. The functions below take checked shapes alone. */
    status (*check_matrix)(const struct pir_shape *shape, struct error *error);
    status (*check)(const struct pir_shape *shape, struct error *error);
    size_t (*query_bytes)(const struct pir_shape *shape);
    size_t (*answer_bytes)(const struct pir_shape *shape);
    size_t (*secret_bytes)(const struct pir_shape *shape);
    /* The fewest answers from which R can succeed. */
    unsigned (*quorum)(const struct pir_shape *shape);

    /* Q, for `count` rows. `queries[j]` receives daemon j's queries end to end, and `secrets` what
     * R needs for each, which the caller wipes. */
    status (*query)(const struct pir_shape *shape, const uint64_t *wanted, size_t count,
                    uint8_t *const *queries, uint8_t *secrets, struct error *error);

    /* A, for a scheme that scans: adds the share of `rows` in each of `count` answers, which start
     * as zeros. Calls may cover the matrix in any order. False if memory ran out. */
    bool (*answer)(const struct pir_shape *shape, const struct pir_rows *rows,
                   const uint8_t *const *queries, uint8_t *const *answers, size_t count);
    /* Adds one partial answer, or partial hint, to another. */
    void (*merge)(uint8_t *sum, const uint8_t *part, size_t bytes);
    /* A, for a scheme that does not scan (`answer` is NULL): the stored row that is the answer.
     * The caller checks that it exists. */
    uint64_t (*locate)(const uint8_t *query);

    /* NULL where clients need no hint. `hint` adds up like `answer`. */
    size_t (*hint_bytes)(const struct pir_shape *shape);
    bool (*hint)(const struct pir_shape *shape, const struct pir_rows *rows, uint8_t *hint);

    /* R. ERR_UNAVAILABLE for too few answers, ERR_CORRUPT if no candidate is accepted; either way
     * it may be called again with more answers. */
    status (*reconstruct)(const struct pir_shape *shape, struct pir_decoding *decoding,
                          struct error *error);
};

/* These return NULL for an unknown scheme. */
const struct pir_scheme *pir_scheme_at(size_t index);
const struct pir_scheme *pir_scheme_by_id(uint32_t id);
const struct pir_scheme *pir_scheme_by_name(const char *name);
