/* The paper's sub-interface S.2 and interface W: what a breached, curious or lying daemon can do,
 * at the request of a memory's owner. All of this is for the loop. */
#pragma once

#include "daemon/base/options.h"
#include "daemon/base/request.h"

/* As daemon/memory/reads.h describes. */
MUST_USE status check_drill(const struct options *options, struct request *request,
                            size_t *reply_bytes);
void serve_drill(struct request *request);

/* Under --drill, sees each answer before it leaves. Adds the request to the memory's history, and
 * may spoil the answer's data in place. False if the answer is to be withheld. `name` is a literal.
 */
bool drill_observe(struct request *request, const char *name);
