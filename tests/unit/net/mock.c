#include "tests/unit/net/mock.h"

#include <pthread.h>
#include <stdlib.h>

#include "common/base/scope.h"
#include "common/net/listener.h"
#include "common/net/message.h"
#include "tests/unit/unit.h"

#define TICK_MS 10

struct guest {
    struct channel *channel;
    enum behaviour working; /* SLOW or SPIN while a request is under way */
    uint64_t id, ticks;
};

struct mock {
    uv_loop_t loop;
    int fd;
    uv_poll_t listener;
    uv_async_t stop;
    uv_timer_t timer;
    pthread_t thread;
    struct tls *tls;
    size_t frame_limit;
    unsigned count;
    struct guest guests[16];
};

Ismr__Request *mock_order(struct order *order, enum behaviour behaviour, const void *data,
                          size_t size)
{
    *order = (struct order){ISMR__REQUEST__INIT, ISMR__WRITE__INIT};
    order->request.body_case = ISMR__REQUEST__BODY_WRITE;
    order->request.write = &order->write;
    order->write.first = behaviour;
    order->write.slots = message_bytes(data, size);
    return &order->request;
}

static void say(struct guest *guest, const ProtobufCMessage *message)
{
    struct error error;
    if (guest->channel && channel_send(guest->channel, message, &error) != OK)
        abort();
}

static void on_ended(void *context, const struct error *why)
{
    (void)why;
    struct guest *guest = context;
    channel_close(guest->channel);
    guest->channel = NULL;
}

/* Says whether to send the reply. */
static bool behave(struct guest *guest, enum behaviour behaviour, Ismr__Reply *reply)
{
    const uint8_t *key = channel_peer_key(guest->channel);
    Ismr__Request other = ISMR__REQUEST__INIT;
    switch (behaviour) {
    case WHO:
        reply->data = message_bytes(key, key ? KEY_BYTES : 0);
        return true;
    case DEAF:
        channel_pause(guest->channel, true);
        return false;
    case SLOW:
    case SPIN:
        *guest = (struct guest){guest->channel, behaviour, reply->id, 0};
        return false;
    case REFUSE:
        reply->code = ISMR__CODE__CODE_DENIED;
        reply->message = "not\x1b[2J\xc2\x9byours";
        return true;
    case TURN_AWAY:
        reply->code = ISMR__CODE__CODE_BUSY;
        reply->id = 0;
        return true;
    case HANG_UP:
        on_ended(guest, NULL);
        return false;
    case UNKNOWN_ID:
        reply->id += 1000;
        return true;
    case NEWER:
        reply->protocol++;
        return true;
    case GARBAGE: /* bytes where a reply has its code */
        other.memory = message_bytes("x", 1);
        say(guest, &other.base);
        return false;
    default:
        return behaviour != SILENT;
    }
}

static void on_frame(void *context, const uint8_t *data, size_t size)
{
    struct guest *guest = context;
    struct error error;
    Ismr__Request *request;
    if (message_unpack(&ismr__request__descriptor, data, size, &request, &error) != OK)
        abort();
    Ismr__Reply reply = ISMR__REPLY__INIT;
    reply.protocol = PROTOCOL_VERSION;
    reply.id = request->id;
    reply.data = request->write->slots;
    if (behave(guest, (enum behaviour)request->write->first, &reply))
        say(guest, &reply.base);
    if (request->write->first == LAST_WORD)
        channel_finish(guest->channel);
    message_free(request);
}

static void on_tick(uv_timer_t *timer)
{
    struct mock *mock = timer->data;
    for (struct guest *guest = mock->guests; guest < mock->guests + mock->count; guest++) {
        if (guest->working == COPY)
            continue;
        Ismr__Progress progress = ISMR__PROGRESS__INIT;
        Ismr__Reply reply = ISMR__REPLY__INIT;
        reply.protocol = PROTOCOL_VERSION;
        reply.id = guest->id;
        progress.done = guest->working == SLOW ? ++guest->ticks : 1;
        if (guest->ticks < 300 / TICK_MS)
            reply.progress = &progress;
        else
            guest->working = COPY;
        say(guest, &reply.base);
    }
}

static void on_connection(uv_poll_t *listener, int result, int ready)
{
    (void)ready;
    static const struct channel_events events = {.frame = on_frame, .ended = on_ended};
    struct mock *mock = listener->data;
    struct error error;
    int fd = listener_accept(mock->fd);
    if (result != 0 || fd < 0 || mock->count == COUNT_OF(mock->guests))
        abort();
    struct guest *guest = &mock->guests[mock->count++];
    if (channel_accept(&guest->channel, mock->tls, &mock->loop, fd, &events, guest, &error) != OK)
        abort();
    channel_limit_frames(guest->channel, mock->frame_limit);
}

static void on_stop(uv_async_t *stop)
{
    struct mock *mock = stop->data;
    for (unsigned i = 0; i < mock->count; i++)
        on_ended(&mock->guests[i], NULL);
    uv_close((uv_handle_t *)&mock->listener, NULL);
    close_fd(&mock->fd);
    uv_close((uv_handle_t *)&mock->timer, NULL);
    uv_close((uv_handle_t *)stop, NULL);
}

static void *serve(void *argument)
{
    uv_run(argument, UV_RUN_DEFAULT);
    return NULL;
}

struct mock *mock_start(const char *host, size_t frame_limit, struct url *url)
{
    struct endpoint endpoint = {0};
    int fd;
    snprintf(endpoint.host, sizeof endpoint.host, "%s", host);
    if (listener_open(&fd, &endpoint, &err) != OK)
        return NULL;
    struct mock *mock = calloc(1, sizeof *mock);
    ck_assert_ptr_nonnull(mock);
    mock->fd = fd;
    struct identity identity;
    identity_generate(&identity);
    ASSERT_OK(tls_open(&mock->tls, &identity, &err));
    mock->frame_limit = frame_limit;

    ck_assert_int_eq(uv_loop_init(&mock->loop), 0);
    ck_assert_int_eq(uv_poll_init(&mock->loop, &mock->listener, fd), 0);
    uv_async_init(&mock->loop, &mock->stop, on_stop);
    uv_timer_init(&mock->loop, &mock->timer);
    mock->listener.data = mock->stop.data = mock->timer.data = mock;
    uv_timer_start(&mock->timer, on_tick, TICK_MS, TICK_MS);
    uv_poll_start(&mock->listener, UV_READABLE, on_connection);
    url_make(url, identity.key, &endpoint);

    ck_assert_int_eq(pthread_create(&mock->thread, NULL, serve, &mock->loop), 0);
    return mock;
}

unsigned mock_stop(struct mock *mock)
{
    uv_async_send(&mock->stop);
    pthread_join(mock->thread, NULL);
    ck_assert_int_eq(uv_loop_close(&mock->loop), 0);
    tls_close(mock->tls);
    unsigned count = mock->count;
    free(mock);
    return count;
}
