/* A body on its way into a store. It is gathered in memory, a block at a time, and each full block
 * is stored under a hidden entry (see store/hidden.h). Only a last job, once the whole body has
 * proved authentic, gives the content a name. A body within one block needs only that job. */
#pragma once

#include "client/gateway/objects/bucket.h"

struct inflow;

/* `expected` is a guess at the length, which only sizes a buffer. */
MUST_USE status inflow_open(struct inflow **inflow, struct bucket *bucket, uint64_t expected,
                            struct error *error);
/* Waits while the store is slower than the client. `context` is the inflow, as for a body_sink. */
MUST_USE status inflow_add(void *context, const uint8_t *data, size_t size, struct error *error);
/* Runs the last job, as committer_run does. */
MUST_USE status inflow_finish(struct inflow *inflow, struct job *job, struct error *error);
/* For that job's `apply`: stores the rest, and gives all the content to the listing's last file.
 * If it refuses, it has altered nothing. */
MUST_USE status inflow_deliver(struct inflow *inflow, struct commit *commit,
                               struct listing *listing, struct error *error);
/* Frees `*closed`, if it is not NULL, and has whatever got no name removed. Suits SCOPED. */
void inflow_close(struct inflow **closed);
