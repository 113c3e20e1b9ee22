/* Evaluate, by which a reader of a symmetric table gets the secrets of the keys that they look up.
 * The limit on its rate is all that keeps a reader from trying every key. */
#pragma once

#include "daemon/base/request.h"

/* A `check_` and `serve_` pair, as daemon/memory/reads.h describes. */
MUST_USE status check_evaluate(struct request *request, size_t *reply_bytes);
void serve_evaluate(struct request *request);
