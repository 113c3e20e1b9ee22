#include "daemon/connections/connection.h"

#include <unistd.h>

#include "daemon/connections/admission.h"
#include "daemon/connections/call.h"
#include "daemon/connections/flow.h"
#include "daemon/memory/scheduler.h"

#define MAX_CALLS 64 /* under way on one connection */
/* Beyond its frame, a call takes its own structure and its unpacked messages. */
#define CALL_BYTES (sizeof(struct call) + 512)
/* The daemon stops reading from a client that leaves more than this of its replies unread. */
#define UNREAD_BYTES (4 * MIB)
#define PACE_MS 2000

static const struct {
    Ismr__Code code;
    const char *message;
} farewells[DROP_REASONS] = {
    [DROP_FULL] =
        {ISMR__CODE__CODE_BUSY,
         "the daemon has too many connections (--max-connections, or ulimit -n); try again"},
    [DROP_MALFORMED] = {ISMR__CODE__CODE_INVALID, "the daemon got a frame that is no request"},
    [DROP_MEMORY] = {ISMR__CODE__CODE_IO, "the daemon is out of memory"},
};

static uint64_t now_ms(const struct connection *connection)
{
    return uv_now(connection->server->clock.loop);
}

static void take_frame(struct connection *connection)
{
    struct account *input = &connection->accounts[INPUT];
    const struct pool *output = connection->accounts[OUTPUT].pool;
    uint64_t queued = channel_queued(connection->channel);
    bool held_back = connection->parked_count > 0 || connection->call_count >= MAX_CALLS ||
                     queued > (output->used > output->limit ? 0 : UNREAD_BYTES);
    if (held_back)
        account_leave_line(input);
    bool taken = !held_back && account_may_take(input, connection->wanted_input);
    if (taken) {
        connection->frame_input = connection->wanted_input;
        connection->wanted_input = 0;
        account_set(input, input->held + connection->frame_input);
    }
    channel_pause(connection->channel, !taken);
}

static void dispatch_parked(struct connection *connection)
{
    /* Search from the first call each time, since serving one call may answer and free others. */
    while (connection->parked_count > 0) {
        struct call *call = TAILQ_FIRST(&connection->calls);
        while (!call->parked)
            call = TAILQ_NEXT(call, link);
        if (!call_dispatch(call))
            return;
    }
    account_leave_line(&connection->accounts[OUTPUT]);
}

void connection_resume(struct connection *connection)
{
    struct server *server = connection->server;
    const struct account *input = &connection->accounts[INPUT], *output = input + 1;
    unsigned places = input->in_line + output->in_line;
    connection->due = false;
    dispatch_parked(connection);
    if (connection->channel && connection->wanted_input)
        take_frame(connection);
    /* If this connection left a line, the one that is now first in it may fit too. */
    if ((unsigned)(input->in_line + output->in_line) != places)
        flow_wake(server);
    if (!connection->channel && connection->call_count == 0 && connection->caller.changes == 0) {
        TAILQ_REMOVE(&server->connections, connection, link);
        free(connection);
    }
}

void connection_close(struct connection *connection)
{
    struct server *server = connection->server;
    struct account *input = &connection->accounts[INPUT];
    if (!connection->channel)
        return;
    channel_close(connection->channel);
    connection->channel = NULL;
    connection->caller.gone = true;
    admission_forget(connection);
    account_leave_line(input);
    account_set(input, input->held - connection->frame_input);
    dispatch_parked(connection);
    if (connection->caller.changes > 0)
        scheduler_forget_caller(&server->registry, &connection->caller);
    flow_update(connection);
}

/* Ends the connection because of a limit. Counts that, and tells the client why if there is a
 * farewell for the reason. */
static void drop(struct connection *connection, enum drop reason)
{
    struct error ignored;
    Ismr__Reply reply = ISMR__REPLY__INIT;
    reply.protocol = PROTOCOL_VERSION;
    reply.code = farewells[reason].code;
    reply.message = (char *)farewells[reason].message;
    connection->server->counters.drops[reason]++;
    if (!reply.message || channel_send(connection->channel, &reply.base, &ignored) != OK) {
        connection_close(connection);
        return;
    }
    /* The connection is closed at a later tick. Closing a socket with unread input would reset it,
     * and the client might miss the farewell. */
    connection->leaving = true;
    connection->active_at = now_ms(connection);
    channel_pause(connection->channel, true);
}

static void on_ready(void *context)
{
    struct connection *connection = context;
    struct server *server = connection->server;
    const uint8_t *key = channel_peer_key(connection->channel);
    connection->caller.anonymous = !key;
    if (key)
        memcpy(connection->caller.key, key, KEY_BYTES);
    connection->listed = key && roster_has(&server->roster, key);
    for (size_t direction = 0; direction < DIRECTIONS; direction++)
        connection->accounts[direction].pool = &server->pools[connection->listed][direction];

    if (!admission_grant(connection))
        drop(connection, DROP_FULL);
}

static void on_announced(void *context, size_t size)
{
    struct connection *connection = context;
    connection->wanted_input = size + CALL_BYTES;
    take_frame(connection);
}

static void on_frame(void *context, const uint8_t *data, size_t size)
{
    status result = call_start(context, data, size);
    if (result != OK)
        drop(context, result == ERR_INVALID ? DROP_MALFORMED : DROP_MEMORY);
}

static void on_drained(void *context)
{
    flow_update(context);
}

static void on_ended(void *context, const struct error *why)
{
    struct connection *connection = context;
    if (why->status == ERR_INVALID)
        connection->server->counters.drops[DROP_OVERSIZE]++;
    connection_close(connection);
}

void connection_accept(struct server *server, int fd)
{
    static const struct channel_events events = {.ready = on_ready,
                                                 .announced = on_announced,
                                                 .frame = on_frame,
                                                 .drained = on_drained,
                                                 .ended = on_ended};
    struct error error;
    struct connection *connection = calloc(1, sizeof *connection);
    if (!connection)
        close(fd);
    if (!connection || channel_accept(&connection->channel, server->tls, server->clock.loop, fd,
                                      &events, connection, &error) != OK) {
        server->counters.drops[DROP_MEMORY]++;
        free(connection);
        return;
    }
    connection->server = server;
    connection->opened_at = connection->active_at = connection->paced_at = now_ms(connection);
    for (size_t direction = 0; direction < DIRECTIONS; direction++)
        connection->accounts[direction].pool = &server->pools[false][direction];
    TAILQ_INIT(&connection->calls);
    TAILQ_INSERT_TAIL(&server->connections, connection, link);
    server->sockets++;
}

/* Whether the client sits on buffer memory that others are waiting for. A listed client need only
 * move some bytes. Any other must be on course to free that memory within half a minute. */
static bool is_stalling(struct connection *connection, uint64_t moved)
{
    uint64_t owed = 0, now = now_ms(connection);
    if (account_in_the_way(&connection->accounts[INPUT]))
        owed += connection->frame_input;
    if (account_in_the_way(&connection->accounts[OUTPUT]))
        owed += channel_queued(connection->channel);
    if (owed == 0 || moved - connection->paced_bytes > (connection->listed ? 0 : owed / 16)) {
        connection->paced_at = now;
        connection->paced_bytes = moved;
    }
    return now - connection->paced_at > (connection->listed ? 3 * PACE_MS : PACE_MS);
}

void connection_tick(struct connection *connection)
{
    const struct options *options = connection->server->options;
    uint64_t now = now_ms(connection);
    if (!connection->channel) {
        connection_resume(connection);
        return;
    }
    if (connection->leaving) {
        if (now - connection->active_at > 200)
            connection_close(connection);
        return;
    }
    if (!connection->admitted) {
        if (now - connection->opened_at > 1000 * options->handshake_seconds)
            drop(connection, DROP_HANDSHAKE);
        return;
    }

    struct call *call;
    TAILQ_FOREACH (call, &connection->calls, link)
        if (channel_queued(connection->channel) == 0)
            call_report_progress(call);
    flow_update(connection);

    struct traffic traffic = channel_traffic(connection->channel);
    uint64_t moved = traffic.sent + traffic.received;
    /* A long reply on a slow link is progress for the calls that wait for its room. */
    if (moved != connection->active_bytes && channel_queued(connection->channel) > 0 &&
        account_in_the_way(&connection->accounts[OUTPUT]))
        connection->server->turnover++;
    if (moved != connection->active_bytes || connection->caller.changes > 0 ||
        connection->call_count > connection->parked_count) {
        connection->active_at = now;
        connection->active_bytes = moved;
    }
    if (now - connection->active_at > 1000 * options->idle_seconds)
        drop(connection, DROP_IDLE);
    else if (is_stalling(connection, moved))
        drop(connection, DROP_STALLED);
}
