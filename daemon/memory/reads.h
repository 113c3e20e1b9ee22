/* The requests of interface C that only look at a memory.
 *
 * Here and in the converters, a request has a pair of functions, both for the loop. `check_`
 * refuses it or says how large its answer will be. `serve_` follows a check that passed, and
 * answers, now or later. */
#pragma once

#include "daemon/memory/memory.h"

MUST_USE status check_status(struct request *request, size_t *reply_bytes);
void serve_status(struct request *request);
MUST_USE status check_read(struct request *request, size_t *reply_bytes);
void serve_read(struct request *request);

/* Runs `run` on a worker thread, with `request->volume` set to the memory's, and then answers. It
 * leaves its result with request_settle. */
void read_later(struct request *request, void (*run)(struct job *job));
/* Opens a snapshot of `request->volume`, which may have moved on from `at` since the request was
 * admitted. */
MUST_USE status read_snapshot(struct request *request, const Ismr__Revision *at,
                              struct snapshot *snapshot);
/* snapshot_close for the loop. */
void read_end(struct registry *registry, struct snapshot *snapshot);
