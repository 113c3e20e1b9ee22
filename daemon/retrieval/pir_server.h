/* The paper's converter pir_ser: it reads slots through S.1 to answer queries. The pairs of
 * functions are as in daemon/memory/reads.h. */
#pragma once

#include "daemon/retrieval/matrix.h"

/* All zeros is ready for use. */
struct pir_server {
    LIST_HEAD(, pass) passes;
    LIST_HEAD(, hint) hints;
};

MUST_USE status check_query(struct request *request, size_t *reply_bytes);
void serve_query(struct pir_server *server, struct request *request);

MUST_USE status check_hint(struct pir_server *server, struct request *request, size_t *reply_bytes);
void serve_hint(struct pir_server *server, struct request *request);
/* The CRC-64 of a matrix's hint, or 0 unless that is in memory. It goes with each answer, so that a
 * reader can tell that their hint is out of date without reacting to the row that they asked for.
 */
uint64_t hints_checksum(struct pir_server *server, const struct matrix *matrix);
/* Frees the hints that are out of date or, with `all` and once no job is left, every one. Gives the
 * bytes that the rest take. Call it at each tick, for the requests that wait for room. */
uint64_t hints_prune(struct pir_server *server, bool all);

MUST_USE status check_evaluate(struct request *request, size_t *reply_bytes);
void serve_evaluate(struct request *request);
