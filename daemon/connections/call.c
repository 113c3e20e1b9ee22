#include "daemon/connections/call.h"

#include "daemon/connections/flow.h"
#include "daemon/drill/drill.h"
#include "daemon/memory/scheduler.h"

static struct call *call_of(struct request *request)
{
    return CONTAINER_OF(request, struct call, request);
}

static void send_reply(struct call *call, Ismr__Reply *reply)
{
    struct connection *connection = call->connection;
    struct error error;
    reply->protocol = PROTOCOL_VERSION;
    reply->id = call->request.message->id;
    if (connection->channel && channel_send(connection->channel, &reply->base, &error) != OK) {
        Ismr__Reply apology = ISMR__REPLY__INIT;
        apology.protocol = PROTOCOL_VERSION;
        apology.id = reply->id;
        apology.code = call->request.code = ISMR__CODE__CODE_IO;
        apology.message = error.message;
        if (!reply->progress && channel_send(connection->channel, &apology.base, &error) != OK)
            channel_finish(connection->channel);
    }
}

static void count(const struct call *call)
{
    struct request_counters *counters =
        &call->connection->server->counters.requests[call->type_index];
    uint64_t nanoseconds = uv_hrtime() - call->arrived_ns;
    unsigned bucket = 0;
    while (bucket < LATENCY_BUCKETS - 1 && nanoseconds > latency_bound_ns(bucket))
        bucket++;
    counters->name = call->type->name;
    counters->codes[call->request.code]++;
    counters->latency[bucket]++;
    counters->nanoseconds += nanoseconds;
}

static void set_parked(struct call *call, bool parked)
{
    call->connection->parked_count += (unsigned)parked - (unsigned)call->parked;
    call->parked = parked;
}

static void give_back_room(struct call *call)
{
    call->connection->promised_output -= call->output_bytes;
    call->connection->server->readers_requests -= call->counted;
    call->output_bytes = 0;
    call->counted = false;
}

static void answer(struct request *request)
{
    struct call *call = call_of(request);
    struct connection *connection = call->connection;
    struct server *server = connection->server;
    Ismr__Reply reply = ISMR__REPLY__INIT;
    reply.code = request->code;
    if (call->type->body == ISMR__REQUEST__BODY_GET_STATUS ||
        call->type->body == ISMR__REQUEST__BODY_BEGIN)
        reply.features = ISMR__FEATURE__FEATURE_DISCARD | ISMR__FEATURE__FEATURE_LIVE_ROTATION |
                         ISMR__FEATURE__FEATURE_HASH | ISMR__FEATURE__FEATURE_RETRIEVAL;
    if (reply.code == ISMR__CODE__CODE_OK) {
        reply.status = request->status;
        reply.data = message_bytes(request->data, request->size);
        reply.hint_checksum = request->hint_checksum;
    } else {
        /* The message of an I/O failure may name the daemon's files, so only owners and listed
         * clients get it. */
        bool hidden =
            reply.code == ISMR__CODE__CODE_IO && !request->by_owner && !connection->listed;
        reply.message = hidden ? "the daemon's disk or memory failed it" : request->error.message;
    }
    if (!server->options->drill || drill_observe(request, call->type->name))
        send_reply(call, &reply);
    count(call);
    server->turnover++;

    set_parked(call, false);
    give_back_room(call);
    account_set(&connection->accounts[INPUT], connection->accounts[INPUT].held - call->input_bytes);
    TAILQ_REMOVE(&connection->calls, call, link);
    connection->call_count--;
    flow_update(connection);

    contents_drop(request->contents);
    if (request->memory)
        memory_release(request->memory);
    if (!request->borrowed)
        free(request->data);
    message_free(request->message);
    free(call);
}

static status authorize(struct request *request)
{
    struct call *call = call_of(request);
    return access_check(&call->connection->server->roster, call->type->access, request);
}

static void retry(struct request *request)
{
    struct call *call = call_of(request);
    give_back_room(call);
    set_parked(call, true);
    flow_update(call->connection);
    if (call->connection->caller.gone)
        call_dispatch(call);
}

static status check(struct call *call, size_t *reply_bytes)
{
    struct server *server = call->connection->server;
    struct request *request = &call->request;
    if (request->caller->gone)
        return REFUSE(request, BUSY, "the connection was closed");
    TRY(authorize(request));
    TRY(call->type->check(server, request, reply_bytes));
    Ismr__Request__BodyCase body = call->type->body;
    if (request->by_owner || body == ISMR__REQUEST__BODY_GET_STATUS ||
        body == ISMR__REQUEST__BODY_LIST)
        return OK;
    if (server->readers_requests >= server->options->max_anonymous_queries)
        return REFUSE(request, BUSY,
                      "the daemon has too many readers' requests under way "
                      "(--max-anonymous-queries); try again");
    call->counted = true;
    server->readers_requests++;
    return OK;
}

bool call_dispatch(struct call *call)
{
    struct connection *connection = call->connection;
    size_t reply_bytes = 0;
    status result = check(call, &reply_bytes);
    if (result != OK) {
        request_finish(&call->request, result);
        return true;
    }
    set_parked(call, !account_may_take(&connection->accounts[OUTPUT], reply_bytes));
    if (call->parked) {
        give_back_room(call);
        return false;
    }
    call->output_bytes = reply_bytes;
    connection->promised_output += reply_bytes;
    flow_update(connection);
    call->type->serve(connection->server, &call->request);
    return true;
}

static status find_memory(struct call *call)
{
    struct request *request = &call->request;
    const Ismr__Request *message = request->message;
    struct registry *registry = &call->connection->server->registry;
    if (message->protocol > PROTOCOL_VERSION)
        return REFUSE(request, UNSUPPORTED, "the daemon speaks protocol %d, not %u; upgrade it",
                      PROTOCOL_VERSION, message->protocol);
    if (message->protocol == 0)
        return REFUSE(request, INVALID, "the request names no protocol");
    if (!call->type->alter && !call->type->serve)
        return REFUSE(request, UNSUPPORTED, "the daemon does not know this request; upgrade it");
    if (call->type->access == ACCESS_CERTIFIED)
        return OK;
    if (message->memory.len != ID_BYTES)
        return REFUSE(request, INVALID, "a memory's id has 32 bytes");

    struct memory *memory = registry_find(registry, message->memory.data);
    if (memory) {
        request->memory = memory_hold(memory);
    } else if (call->type->alter) {
        /* An absent memory gets an entry too, so that the requests that follow its first Begin
         * queue up behind that. */
        TRY(authorize(request));
        if (!(request->memory = registry_add(registry, message->memory.data)))
            return FAIL_MEMORY(&request->error);
    }
    return OK;
}

/* A caller without the right to alter the memory is refused at once, so that it cannot fill the
 * memory's queue. But if the same caller has earlier requests queued there, those may yet give it
 * the right, so the check waits for this request's turn. */
static status schedule(struct call *call)
{
    struct request *request = &call->request;
    const struct call *other;
    bool follows = false;
    TAILQ_FOREACH (other, &call->connection->calls, link)
        follows |= other != call && other->type->alter && other->request.memory == request->memory;
    if (!follows && authorize(request) != OK) {
        scheduler_spoil_change(request->memory, request->caller);
        scheduler_advance(request->memory);
        return request->error.status;
    }
    request->alter = call->type->alter;
    scheduler_submit(request);
    return OK;
}

/* A count that grows while the work that the call waits for advances, whether that work is its own
 * or is queued ahead of it. */
static uint64_t steps_of(const struct call *call)
{
    const struct server *server = call->connection->server;
    const struct request *request = &call->request;
    uint64_t steps = 0;
    for (size_t kind = 0; kind < WORK_KINDS; kind++)
        if (call->parked || kind == request->waits_for)
            steps += server->work.queues[kind].activity.steps;
    if (call->parked)
        return steps + server->turnover;
    /* Destroying a memory, replacing it or rotating it waits for the steps of its rewrites. */
    for (size_t i = 0; request->alter && i < MOST_REWRITES; i++)
        if (request->memory->lanes[i].busy)
            return steps + server->work.queues[WORK_REWRITE].activity.steps;
    return steps;
}

void call_report_progress(struct call *call)
{
    uint64_t steps = steps_of(call);
    if (steps == call->steps_seen || uv_hrtime() - call->arrived_ns < 200000000)
        return;
    call->steps_seen = steps;
    Ismr__Progress progress = ISMR__PROGRESS__INIT;
    Ismr__Reply reply = ISMR__REPLY__INIT;
    progress.done = ++call->progress;
    reply.progress = &progress;
    Ismr__Progress packed = ISMR__PROGRESS__INIT;
    if (call->request.packed) {
        packed.done = *call->request.packed;
        packed.total = call->request.packing_bytes;
        reply.packed = &packed;
    }
    send_reply(call, &reply);
}

status call_start(struct connection *connection, const uint8_t *frame, size_t size)
{
    struct error error;
    Ismr__Request *message = NULL;
    TRY(message_unpack(&ismr__request__descriptor, frame, size, &message, &error));
    struct call *call = calloc(1, sizeof *call);
    if (!call) {
        message_free(message);
        return ERR_UNAVAILABLE;
    }
    call->request.message = message;
    call->request.caller = &connection->caller;
    call->request.authorize = authorize;
    call->request.answer = answer;
    call->request.retry = retry;
    call->connection = connection;
    call->type = request_type_of(message, &call->type_index);
    call->arrived_ns = uv_hrtime();
    call->input_bytes = connection->frame_input;
    connection->frame_input = 0;
    connection->call_count++;
    TAILQ_INSERT_TAIL(&connection->calls, call, link);

    status result = find_memory(call);
    if (result == OK && !call->type->alter)
        call_dispatch(call);
    else if (result != OK || (result = schedule(call)) != OK)
        request_finish(&call->request, result);
    return OK;
}
