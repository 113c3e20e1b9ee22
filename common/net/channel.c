#include "common/net/channel.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/net/dial.h"
#include "common/net/frame.h"

/* What one channel may do in a turn of the loop, so that a flood starves no other. */
#define READS_A_TURN 10
#define FRAMES_A_TURN 64

struct channel {
    const struct channel_events *events;
    void *context;
    struct dial *dial;
    struct stream stream;
    struct frame_reader reader;
    struct buffer held; /* frames sent before `ready` */
    struct endpoint peer;

    uv_poll_t poll; /* open once the stream has a socket */
    uv_idle_t again;
    unsigned handles;
    int watched;
    bool ready, paused, finishing, owes_drained;
    bool over; /* no event may follow */
};

static void on_poll(uv_poll_t *poll, int result, int events);
static void on_again(uv_idle_t *idle);

/* Has the loop serve the channel again in its next turn. This is for work that no event on the
 * socket would prompt, such as frames that are already buffered. */
static void come_back(struct channel *channel)
{
    if (!channel->over && channel->stream.fd >= 0)
        uv_idle_start(&channel->again, on_again);
}

static bool wants_input(const struct channel *channel)
{
    return !channel->over && (!channel->ready || (!channel->paused && !channel->finishing));
}

static void watch(struct channel *channel)
{
    int events = wants_input(channel) ? UV_READABLE : 0;
    if (!channel->over && stream_queued(&channel->stream) > 0) {
        events |= UV_WRITABLE;
        channel->owes_drained = channel->ready;
    }
    if (events != channel->watched)
        uv_poll_start(&channel->poll, events, on_poll);
    channel->watched = events;
}

static void end(struct channel *channel, const struct error *why)
{
    channel->over = true;
    if (channel->stream.fd >= 0)
        watch(channel);
    channel->events->ended(channel->context, why);
}

static status shake_hands(struct channel *channel, struct error *error)
{
    bool done;
    TRY(stream_handshake(&channel->stream, &done, error));
    if (!done)
        return OK;
    channel->ready = true;
    channel->owes_drained = channel->held.size > 0;
    frame_release(&channel->held, &channel->stream);
    if (channel->events->ready)
        channel->events->ready(channel->context);
    return OK;
}

/* Sets `dry` once all that has arrived is delivered. */
static status receive(struct channel *channel, bool *dry, struct error *error)
{
    if (!channel->ready)
        TRY(shake_hands(channel, error));
    *dry = !channel->ready;
    for (unsigned frames = 0; !*dry && wants_input(channel);) {
        if (frames == FRAMES_A_TURN) {
            come_back(channel);
            break;
        }
        enum frame_step step;
        TRY(frame_read(&channel->reader, &channel->stream, &step, error));
        *dry = step == FRAME_DRY;
        if (step == FRAME_ANNOUNCED && channel->events->announced) {
            channel->events->announced(channel->context, channel->reader.length);
        } else if (step == FRAME_WHOLE) {
            frames++;
            channel->events->frame(channel->context, channel->reader.data, channel->reader.size);
            frame_forget(&channel->reader);
        }
    }
    return OK;
}

/* After a failed write the input is still read to its end, since the peer may have sent its reason
 * for closing. */
static bool has_ended(const struct channel *channel, bool dry, struct error *why)
{
    const struct stream *stream = &channel->stream;
    bool closed = dry && stream->at_end;
    int failure = stream->read_failure ? stream->read_failure : stream->write_failure;
    if (failure && (closed || !wants_input(channel)))
        error_set(why, ERR_UNAVAILABLE, failure, "the connection broke");
    else if (closed && !channel->ready)
        error_set(why, ERR_UNAVAILABLE, 0, "the connection was closed during the handshake");
    else if (closed && channel_partial(channel) > 0)
        error_set(why, ERR_UNAVAILABLE, 0, "the connection was closed in the middle of a frame");
    else if (closed || (channel->finishing && channel_queued(channel) == 0))
        error_set(why, OK, 0, "the connection was closed");
    else
        return false;
    return true;
}

static void take_turn(struct channel *channel)
{
    struct error why;
    bool dry = false;
    uv_idle_stop(&channel->again);
    if (channel->over)
        return;
    channel->stream.reads = READS_A_TURN;
    status result = receive(channel, &dry, &why);
    if (channel->over)
        return;
    stream_flush(&channel->stream);
    if (result != OK || has_ended(channel, dry, &why)) {
        end(channel, &why);
        return;
    }
    watch(channel);
    if (channel->owes_drained && channel_queued(channel) == 0 && !channel->stream.write_failure) {
        channel->owes_drained = false;
        if (channel->events->drained)
            channel->events->drained(channel->context);
    }
}

static void on_poll(uv_poll_t *poll, int result, int events)
{
    struct channel *channel = poll->data;
    /* libuv stops watching a socket that has an error. The next read or write tells which error it
     * was. */
    if (result < 0)
        channel->watched = 0;
    if (result < 0 || (events & UV_WRITABLE))
        channel->stream.full = false;
    take_turn(channel);
}

static void on_again(uv_idle_t *idle)
{
    take_turn(idle->data);
}

static void on_closed(uv_handle_t *handle)
{
    struct channel *channel = handle->data;
    if (--channel->handles > 0)
        return;
    frame_forget(&channel->reader);
    free(channel);
}

void channel_close(struct channel *channel)
{
    if (!channel)
        return;
    channel->over = true;
    dial_cancel(channel->dial);
    uv_close((uv_handle_t *)&channel->again, on_closed);
    if (channel->stream.fd >= 0)
        uv_close((uv_handle_t *)&channel->poll, on_closed);
    stream_close(&channel->stream);
    buffer_free(&channel->held);
}

/* Takes over `fd`. */
static status attach(struct channel *channel, int fd, struct error *error)
{
    int failure = uv_poll_init(channel->again.loop, &channel->poll, fd);
    if (failure != 0) {
        close(fd);
        return FAIL(error, ERR_UNAVAILABLE, "cannot watch a socket: %s", uv_strerror(failure));
    }
    channel->poll.data = channel;
    channel->handles++;
    stream_attach(&channel->stream, fd);

    struct sockaddr_storage address = {0};
    socklen_t size = sizeof address;
    if (getpeername(fd, (struct sockaddr *)&address, &size) == 0)
        endpoint_from_address(&channel->peer, &address);
    come_back(channel);
    return OK;
}

static void on_dialled(void *context, int fd, const struct error *why)
{
    struct channel *channel = context;
    struct error error;
    channel->dial = NULL;
    if (fd < 0)
        end(channel, why);
    else if (attach(channel, fd, &error) != OK)
        end(channel, &error);
}

static struct channel *make(uv_loop_t *loop, const struct channel_events *events, void *context)
{
    struct channel *channel = malloc(sizeof *channel);
    if (!channel)
        return NULL;
    *channel = (struct channel){.events = events,
                                .context = context,
                                .stream.fd = -1,
                                .reader.limit = MAX_FRAME_BYTES,
                                .handles = 1};
    uv_idle_init(loop, &channel->again);
    channel->again.data = channel;
    return channel;
}

static status keep_if(status result, struct channel **channel)
{
    if (result != OK) {
        channel_close(*channel);
        *channel = NULL;
    }
    return result;
}

status channel_accept(struct channel **channel, struct tls *tls, uv_loop_t *loop, int fd,
                      const struct channel_events *events, void *context, struct error *error)
{
    *channel = make(loop, events, context);
    if (!*channel) {
        close(fd);
        return FAIL_MEMORY(error);
    }
    TRY(keep_if(attach(*channel, fd, error), channel));
    return keep_if(stream_open(&(*channel)->stream, tls, NULL, error), channel);
}

status channel_connect(struct channel **channel, struct tls *tls, uv_loop_t *loop,
                       const struct url *url, const struct channel_events *events, void *context,
                       struct error *error)
{
    struct endpoint endpoint = {.port = url->port};
    memcpy(endpoint.host, url->host, sizeof endpoint.host);
    struct channel *made = *channel = make(loop, events, context);
    if (!made)
        return FAIL_MEMORY(error);
    TRY(keep_if(stream_open(&made->stream, tls, url->key, error), channel));
    return keep_if(dial_start(&made->dial, loop, &endpoint, on_dialled, made, error), channel);
}

void channel_finish(struct channel *channel)
{
    channel->finishing = true;
    come_back(channel);
}

status channel_send(struct channel *channel, const ProtobufCMessage *message, struct error *error)
{
    if (channel->over || channel->finishing)
        return OK;
    if (!channel->ready)
        return frame_hold(&channel->held, message, error);
    TRY(frame_write(&channel->stream, message, error));
    stream_flush(&channel->stream);
    watch(channel);
    if (channel->stream.write_failure)
        come_back(channel);
    return OK;
}

size_t channel_queued(const struct channel *channel)
{
    return channel->held.size + stream_queued(&channel->stream);
}

void channel_pause(struct channel *channel, bool paused)
{
    if (channel->paused && !paused)
        come_back(channel);
    channel->paused = paused;
}

void channel_limit_frames(struct channel *channel, size_t bytes)
{
    channel->reader.limit = min64(bytes, MAX_FRAME_BYTES);
}

size_t channel_partial(const struct channel *channel)
{
    return channel->reader.prefix_size + channel->reader.size;
}

const uint8_t *channel_peer_key(const struct channel *channel)
{
    return channel->ready && channel->stream.peer.known ? channel->stream.peer.key : NULL;
}

const char *channel_group(const struct channel *channel)
{
    return channel->ready ? tls_group(channel->stream.ssl) : NULL;
}

const struct endpoint *channel_peer(const struct channel *channel)
{
    return &channel->peer;
}

struct traffic channel_traffic(const struct channel *channel)
{
    return channel->stream.traffic;
}

uint64_t channel_delivered(const struct channel *channel)
{
    return stream_delivered(&channel->stream);
}
