/* The paper's converter pir_ser: it reads slots through the server's sub-interface S.1 to answer
 * queries. For the event loop alone. */
#pragma once

#include "daemon/retrieval/derived.h"

/* All zeros is ready for use. */
struct pir_server {
    LIST_HEAD(, pass) passes;
    struct derived_cache derived;
};

/* A `check_` and `serve_` pair, as daemon/memory/reads.h describes. */
MUST_USE status check_query(struct pir_server *server, struct request *request,
                            size_t *reply_bytes);
void serve_query(struct pir_server *server, struct request *request);
