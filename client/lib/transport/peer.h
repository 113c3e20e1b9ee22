/* One daemon's connection, and the requests that it has yet to answer. For peers.c alone. */
#pragma once

#include "client/lib/observer.h"
#include "client/lib/transport/call.h"
#include "common/net/channel.h"

/* What the peers of one memory share. */
struct switchboard {
    uv_loop_t loop;
    struct tls *tls;
    struct observer *observer;
};

struct peer {
    struct switchboard *board;
    struct url url;
    struct channel *channel;
    const char *group;      /* of the latest connection that was made, or NULL */
    uint32_t features;      /* that it has named in any reply */
    struct traffic counted; /* what the observer has been told of this channel's */
    struct pending *oldest, **tail;
    uint64_t next_id;
    unsigned awaited;     /* open calls that are not done */
    size_t dropped_bytes; /* of unanswered requests whose calls have ended */

    uint64_t round_trip_us; /* the least time that any answer has taken; 0 before the first */
    uint64_t stalled_us;
    bool heard;         /* a sign of life came since the last check */
    size_t partial;     /* the most held of any frame since the last sign of life */
    uint64_t delivered; /* as last seen */

    bool down;
    struct error error; /* why it is down */
    Ismr__Code code;
};

void peer_init(struct peer *peer, struct switchboard *board, const struct url *url);
/* Drops the connection. No call may be waiting. */
void peer_hang_up(struct peer *peer);

void peer_send(struct peer *peer, Ismr__Request *request, struct call *call);
/* Arranges to drop the answer to a call that is not done. */
void peer_abandon(struct peer *peer, struct call *call);
/* After a turn of the loop that took `elapsed_us`: counts traffic, and gives up on a stall that has
 * lasted for `patience_ms`. */
void peer_check(struct peer *peer, uint64_t elapsed_us, uint64_t patience_ms);
