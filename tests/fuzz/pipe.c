#include "tests/fuzz/pipe.h"

#include "tests/fuzz/fuzz.h"

static struct buffer pipes;

static size_t pipe_count(void)
{
    return pipes.size / sizeof(void *);
}

static struct channel *pipe_at(size_t index)
{
    return ((struct channel **)(void *)pipes.data)[index];
}

struct channel *pipe_latest(void)
{
    return pipe_at(pipe_count() - 1);
}

void pipe_push(struct channel *channel, const uint8_t *data, size_t size)
{
    struct error error;
    MUST(buffer_append(&channel->inbox, &size, sizeof size, &error));
    MUST(buffer_append(&channel->inbox, data, size, &error));
}

static void give_frame(struct channel *channel)
{
    size_t size;
    memcpy(&size, channel->inbox.data + channel->taken, sizeof size);
    if (!channel->announced && channel->events->announced) {
        channel->announced = true;
        channel->events->announced(channel->context, size);
        return;
    }
    /* A block of its own, so that a read past its end is seen. */
    SCOPED(free_pointer) uint8_t *frame = malloc(max64(size, 1));
    REQUIRE(frame);
    memcpy(frame, channel->inbox.data + channel->taken + sizeof size, size);
    channel->taken += sizeof size + size;
    channel->announced = false;
    channel->events->frame(channel->context, frame, size);
}

static bool give_event(struct channel *channel)
{
    if (channel->closed || channel->paused)
        return false;
    if (!channel->ready) {
        channel->ready = true;
        channel->events->ready(channel->context);
    } else if (channel->taken < channel->inbox.size) {
        give_frame(channel);
    } else if (channel->ended) {
        channel->paused = true;
        channel->events->ended(channel->context,
                               &(struct error){OK, .message = "closed by the peer"});
    } else {
        return false;
    }
    return true;
}

bool pipes_deliver(void)
{
    bool any = false;
    for (size_t i = 0; i < pipe_count(); i++)
        while (give_event(pipe_at(i)))
            any = true;
    return any;
}

void pipes_free(void)
{
    for (size_t i = 0; i < pipe_count(); i++) {
        REQUIRE(pipe_at(i)->closed);
        buffer_free(&pipe_at(i)->inbox);
        free(pipe_at(i));
    }
    buffer_free(&pipes);
}

WRAP(status, channel_accept,
     (struct channel * *channel, struct tls *tls, uv_loop_t *loop, int fd,
      const struct channel_events *events, void *context, struct error *error))
{
    (void)tls, (void)loop, (void)fd;
    *channel = malloc(sizeof **channel);
    REQUIRE(*channel);
    **channel = (struct channel){.events = events, .context = context};
    return buffer_append(&pipes, channel, sizeof(void *), error);
}

WRAP(status, channel_connect,
     (struct channel * *channel, struct tls *tls, uv_loop_t *loop, const struct url *url,
      const struct channel_events *events, void *context, struct error *error))
{
    TRY(__wrap_channel_accept(channel, tls, loop, -1, events, context, error));
    memcpy((*channel)->key, url->key, KEY_BYTES);
    return OK;
}

WRAP(void, channel_close, (struct channel * channel))
{
    if (channel) {
        REQUIRE(!channel->closed);
        channel->closed = true;
    }
}

WRAP(void, channel_finish, (struct channel * channel))
{
    channel->ended = true;
}

WRAP(status, channel_send,
     (struct channel * channel, const ProtobufCMessage *message, struct error *error))
{
    REQUIRE(!channel->closed);
    if (protobuf_c_message_get_packed_size(message) > MAX_FRAME_BYTES)
        return FAIL(error, ERR_INVALID, "the message is too large");
    pipe_sent(channel, message);
    return OK;
}

WRAP(void, channel_pause, (struct channel * channel, bool paused))
{
    channel->paused = paused;
}

WRAP(const uint8_t *, channel_peer_key, (const struct channel *channel))
{
    return channel->ready && !channel->anonymous ? channel->key : NULL;
}

WRAP(const char *, channel_group, (const struct channel *channel))
{
    return channel->ready ? "X25519" : NULL;
}

WRAP(struct traffic, channel_traffic, (const struct channel *channel))
{
    return (struct traffic){.received = channel->taken};
}

/* Nothing is ever on its way. */
#define NOTHING(type, name)                                                                        \
    WRAP(type, name, (const struct channel *channel))                                              \
    {                                                                                              \
        REQUIRE(!channel->closed);                                                                 \
        return 0;                                                                                  \
    }
NOTHING(size_t, channel_queued)
NOTHING(size_t, channel_partial)
NOTHING(uint64_t, channel_delivered)

WRAP(status, tls_open, (struct tls * *tls, const struct identity *identity, struct error *error))
{
    (void)identity, (void)error;
    *tls = NULL;
    return OK;
}
