/* Hint and Pack, the requests for what derived.h keeps. Each has a `check_` and `serve_` pair, as
 * daemon/memory/reads.h describes. */
#pragma once

#include "daemon/retrieval/derived.h"

MUST_USE status check_hint(struct derived_cache *cache, struct request *request,
                           size_t *reply_bytes);
void serve_hint(struct derived_cache *cache, struct request *request);
MUST_USE status check_pack(struct request *request, size_t *reply_bytes);
void serve_pack(struct derived_cache *cache, struct request *request);
