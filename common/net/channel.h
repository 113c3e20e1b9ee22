/* One connection: length-prefixed frames inside TLS 1.3, on a libuv loop.
 *
 * A channel is used on its loop's thread alone. Events come from the loop and never from inside
 * these functions, all of which may be called from an event. Its owner calls channel_close exactly
 * once, whether or not the connection has ended. A channel keeps no timers, never raises SIGPIPE,
 * and wipes the plaintext that it has held. */
#pragma once

#include <protobuf-c/protobuf-c.h>
#include <stdbool.h>
#include <uv.h>

#include "common/net/stream.h"
#include "common/net/url.h"

struct channel;

/* `ready`, `drained` and `announced` may be NULL. */
struct channel_events {
    /* The handshake is done, and channel_peer_key is known. */
    void (*ready)(void *context);
    /* `data` lasts only for the call. */
    void (*frame)(void *context, const uint8_t *data, size_t size);
    /* Output that had to wait has been written: channel_queued is back at 0. */
    void (*drained)(void *context);
    /* The last event. `why->status` is OK for a close by the peer between frames or by
     * channel_finish, ERR_DENIED for a wrong key, ERR_INVALID for a frame over the limit, and else
     * ERR_UNAVAILABLE. There is always a message, which does not name the peer. */
    void (*ended)(void *context, const struct error *why);
    /* A frame's length has arrived and is within the limit, but no memory is taken for it yet.
     * Calling channel_pause from here holds the frame back. */
    void (*announced)(void *context, size_t size);
};

/* Takes over a socket from listener_accept, even on failure. `events` is not copied. */
MUST_USE status channel_accept(struct channel **channel, struct tls *tls, uv_loop_t *loop, int fd,
                               const struct channel_events *events, void *context,
                               struct error *error);
/* Starts to connect, trying each address of the host, and accepts only the URL's key. */
MUST_USE status channel_connect(struct channel **channel, struct tls *tls, uv_loop_t *loop,
                                const struct url *url, const struct channel_events *events,
                                void *context, struct error *error);
/* Drops the connection and any queued output. No event follows. The loop must run once more to
 * free the memory. Accepts NULL. */
void channel_close(struct channel *channel);
/* Stops reading, writes what is queued, and then gives `ended`. */
void channel_finish(struct channel *channel);

/* Packs the message as one frame, writes what the socket takes and queues the rest, also before
 * `ready`. Fails only for want of memory or over MAX_FRAME_BYTES, and then sends nothing. On a
 * connection that has ended or is finishing, the message is dropped. */
MUST_USE status channel_send(struct channel *channel, const ProtobufCMessage *message,
                             struct error *error);
/* The bytes that wait to be written. The channel sets no limit on them, so the caller must. */
size_t channel_queued(const struct channel *channel);

/* While paused, a channel gives no `frame`, not even one that it has already received. */
void channel_pause(struct channel *channel, bool paused);
/* The largest frame to accept from now on; at first MAX_FRAME_BYTES. Memory for a frame is taken
 * only as its bytes arrive. */
void channel_limit_frames(struct channel *channel, size_t bytes);
/* The bytes held of a frame that is still arriving; 0 between frames. */
size_t channel_partial(const struct channel *channel);

/* The KEY_BYTES that the peer has proved to own. NULL before `ready`, or if it is anonymous. */
const uint8_t *channel_peer_key(const struct channel *channel);
/* The name of the TLS key exchange, as tls_group gives it. NULL before `ready`. */
const char *channel_group(const struct channel *channel);
/* The peer's address. Its host is numeric, or empty if there is no connection yet. */
const struct endpoint *channel_peer(const struct channel *channel);

/* Bytes on the socket so far, TLS included. They tell a slow peer from a stalled one. */
struct traffic channel_traffic(const struct channel *channel);
/* How many of the bytes sent the peer's host has acknowledged. */
uint64_t channel_delivered(const struct channel *channel);
