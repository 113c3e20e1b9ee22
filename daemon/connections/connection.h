/* One client's connection, and the calls that it has under way. For the loop alone. */
#pragma once

#include "common/net/channel.h"
#include "daemon/connections/request_types.h"

#define MAX_CALLS 64 /* under way on one connection */

/* A request, with what its connection keeps about it. */
struct call {
    struct request request;
    struct connection *connection;
    const struct request_type *type;
    size_t type_index;
    TAILQ_ENTRY(call) link;
    uint64_t input_bytes, output_bytes;
    bool parked;  /* it waits for room for its answer */
    bool counted; /* among the readers' requests */
    uint64_t arrived_ns, steps_seen, progress;
};

struct connection {
    struct server *server;
    struct channel *channel; /* NULL once closed; the rest lasts while anything refers to it */
    struct caller caller;
    TAILQ_ENTRY(connection) link;
    TAILQ_HEAD(, call) calls;
    unsigned call_count, parked_count;
    bool admitted, listed, leaving;
    bool stranger; /* admitted, and neither listed nor an owner */
    bool due;      /* something has happened that may let it go on */

    struct account accounts[DIRECTIONS];
    uint64_t wanted_input; /* for a frame that may not come in yet */
    uint64_t frame_input;  /* taken for the frame that is coming in */
    uint64_t promised_output;

    /* In the loop's milliseconds, and bytes moved by then. */
    uint64_t opened_at, active_at, active_bytes, paced_at, paced_bytes;
};

/* Takes over the socket of a new connection. */
void connection_accept(struct server *server, int fd);
/* Ends the connection. Requests that alter a memory and have arrived still take effect. */
void connection_close(struct connection *connection);
/* The same, for a limit, which is counted and told to the client if it is listening. */
void connection_drop(struct connection *connection, enum drop reason);
/* Goes on with whatever was waiting for room. Frees a connection that is closed and unused. */
void connection_resume(struct connection *connection);
/* Sends progress, and enforces the timeouts. */
void connection_tick(struct connection *connection);
/* Brings the accounts up to date, and arranges for connection_resume. */
void connection_settle(struct connection *connection);

/* Starts a call for a frame, for which `frame_input` has been taken. */
void call_start(struct connection *connection, const uint8_t *frame, size_t size);
/* Serves a call that is parked or new, or parks it. False if it is parked. */
bool call_dispatch(struct call *call);
void call_report_progress(struct call *call);
