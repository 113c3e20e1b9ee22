/* The server and its connections, as data. The other files of this folder act on these, on the
 * event loop alone. */
#pragma once

#include "common/net/channel.h"
#include "common/net/tls.h"
#include "daemon/connections/access.h"
#include "daemon/connections/buffer_pool.h"
#include "daemon/memory/registry.h"
#include "daemon/retrieval/pir_server.h"

/* The listening socket. All zeros is closed. */
struct acceptor {
    bool open;
    int fd;
    uv_poll_t poll;
    uv_check_t each_turn;
};

struct server {
    const struct options *options;
    struct counters counters;
    struct work work;
    struct registry registry;
    struct pir_server pir;
    struct roster roster;
    struct tls *tls;

    struct acceptor acceptor;
    uv_timer_t clock;
    uv_idle_t wake;                       /* is started when some connection may be able to go on */
    uv_idle_cb on_wake;                   /* resumes those connections */
    TAILQ_HEAD(, connection) connections; /* the oldest first */
    /* The open connections; those of them that are admitted; and the strangers among those. */
    uint64_t sockets, admitted, strangers;
    uint64_t readers_requests; /* under way, against --max-anonymous-queries */
    /* Grows as replies are made, and as those that hold up others go out. To a call that waits for
     * room for its answer, that is progress. */
    uint64_t turnover;
    /* By `listed`, then direction. Listed clients have their own, which nobody else can fill. */
    struct pool pools[2][DIRECTIONS];
};

struct connection {
    struct server *server;
    struct channel *channel; /* NULL once closed; the rest lasts while anything refers to it */
    struct caller caller;
    TAILQ_ENTRY(connection) link;
    TAILQ_HEAD(, call) calls;
    unsigned call_count, parked_count;
    bool admitted; /* it has finished its handshake, and there was room for it */
    bool listed;   /* its client was on the roster at the handshake */
    bool stranger; /* admitted, and neither listed nor an owner */
    bool leaving;  /* it has been told why it is dropped, and is closed shortly */
    bool due;      /* something has happened that may let it go on */

    struct account accounts[DIRECTIONS];
    uint64_t wanted_input;    /* for a frame that has no room to come in yet */
    uint64_t frame_input;     /* taken for the frame that is coming in */
    uint64_t promised_output; /* taken for answers that are being computed */

    /* Times are in the loop's milliseconds, and each count is the bytes moved by its time. */
    uint64_t opened_at;
    uint64_t active_at, active_bytes; /* when it was last not idle */
    uint64_t paced_at, paced_bytes;   /* when it was last not holding others up */
};
