/* A call is a request with what its connection keeps about it. This is a request's way in, through
 * the access check and the limits, and its answer's only way out. */
#pragma once

#include "daemon/connections/request_types.h"

struct call {
    struct request request;
    struct connection *connection;
    const struct request_type *type;
    size_t type_index;
    TAILQ_ENTRY(call) link;
    uint64_t input_bytes, output_bytes; /* that it holds of the connection's accounts */
    bool parked;                        /* it waits for room for its answer, or to be retried */
    bool counted;                       /* in the server's `readers_requests` */
    uint64_t arrived_ns, steps_seen, progress;
};

/* Starts a call for a frame, for which the connection's `frame_input` has been taken. Fails only if
 * no call could be made: ERR_INVALID if the frame is no request, or else malloc failed. */
MUST_USE status call_start(struct connection *connection, const uint8_t *frame, size_t size);
/* Checks and serves a call that is new or parked, or parks it. False if it is left parked. */
bool call_dispatch(struct call *call);
/* Sends a progress reply, if the work that the call waits for has advanced since the last. */
void call_report_progress(struct call *call);
