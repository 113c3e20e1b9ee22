/* The state of one pir_fetch, and the judging and decoding of its present request's answers. */
#pragma once

#include "client/lib/retrieval/hint_cache.h"
#include "client/lib/transport/round.h"
#include "common/base/buffer.h"

enum row_state {
    ROW_OPEN,
    ROW_DECODED,
    ROW_MISSED /* its query had no bucket left for it */
};

struct pir_job {
    struct pir_fetch *fetch;
    struct round round;
    size_t query_bytes, answer_bytes, secret_bytes, preamble_bytes;
    size_t rows_a_query;
    unsigned quorum;

    size_t first, count; /* the rows of the present request */
    size_t query_count;  /* the queries that fetch them */
    size_t position;     /* in the fetch, of the row that is being decoded */
    struct buffer queries[MAX_SERVERS], secrets, rows;
    uint8_t states[MAX_QUERIES * PIR_MAX_BATCH]; /* for each of those rows, an enum row_state */
    uint32_t checked;             /* the daemons whose answers answers_check has seen */
    uint32_t forged[MAX_QUERIES]; /* for each query, the daemons whose answer `vouch` refused */
    bool disputed;                /* some answer disagreed with those that gave its row */

    /* The test that candidates must pass at present: the fetch's `accept`, or its `second_best`. */
    bool (*accept)(void *context, size_t position, const uint8_t *row);

    struct hint hints[MAX_SERVERS];
    uint32_t hinted;      /* daemons whose hints have been settled for this fetch */
    struct error failure; /* put off until the last request is done */
};

static inline bool is_single(const struct pir_job *job)
{
    return job->fetch->scheme->single_server;
}

/* Rejects the new answers that are ill-formed, and marks those that are not vouched for. */
void answers_check(struct pir_job *job);
/* Decodes what rows it can. A row that stays undecoded is no failure. */
MUST_USE status answers_decode(struct pir_job *job, struct error *error);
/* Unless `accept` is exact, a liar's answer may have given a row that passed and yet is wrong. This
 * replaces each row that the answers of the daemons not caught lying give by themselves. */
MUST_USE status answers_decode_without_liars(struct pir_job *job, struct error *error);
