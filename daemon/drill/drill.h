/* The paper's sub-interface S.2 and interface W. At the request of a memory's owner, the daemon
 * acts as a breached, curious or lying one would. For the event loop alone. */
#pragma once

#include "daemon/base/options.h"
#include "daemon/base/request.h"

/* A `check_` and `serve_` pair, as daemon/memory/reads.h describes. */
MUST_USE status check_drill(const struct options *options, struct request *request,
                            size_t *reply_bytes);
void serve_drill(struct request *request);

/* Under --drill, this sees each answer before it is sent. It adds the request to the memory's
 * history, and may spoil the answer's data in place. False if the answer is to be withheld. `name`,
 * the request's type, is kept and so must be a string literal. */
bool drill_observe(struct request *request, const char *name);
