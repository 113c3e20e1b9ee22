/* GetStatus, Read and Digest: the requests of the paper's interface C that only look at a memory.
 *
 * Every request that alters nothing has a pair of functions, here or in another folder, and both
 * run on the event loop. `check_` refuses the request, or says how large its answer will be.
 * `serve_` follows a check that passed, and answers now or later. */
#pragma once

#include "daemon/memory/memory.h"

MUST_USE status check_status(struct request *request, size_t *reply_bytes);
void serve_status(struct request *request);
MUST_USE status check_read(struct request *request, size_t *reply_bytes);
void serve_read(struct request *request);
MUST_USE status check_digest(struct request *request, size_t *reply_bytes);
void serve_digest(struct request *request);

/* Refuses the request unless the memory has those slots, and they fit in one reply. `what` names
 * the request in the message. */
MUST_USE status require_slots(struct request *request, const Ismr__Meta *meta, const char *what,
                              uint64_t first, uint32_t count);
/* Gives the answer `size` bytes of data, sets the request's `contents` and `generation`, runs
 * `read` on a worker thread, and then answers with its result. */
void read_later(struct request *request, size_t size, status (*read)(struct request *request));
/* Passes on the result of reading `request->contents`. It is a conflict if a change has moved them
 * on since the request was checked. */
MUST_USE status read_result(struct request *request, status result);
