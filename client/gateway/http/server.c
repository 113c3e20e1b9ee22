#include "client/gateway/http/server.h"

#include <sodium.h>

#include "client/gateway/http/microhttpd.h"
#include "client/gateway/operations/dispatch.h"
#include "common/base/clock.h"
#include "common/base/scope.h"

#define MAX_CONNECTIONS 256U
#define MAX_WORKING 48
#define QUEUE_MS 10000 /* that a request waits for its turn to work */
#define IDLE_SECONDS 60U
#define MAX_HEAD_BYTES (16 * KIB) /* of the target and the headers */
#define CONNECTION_BYTES (128 * KIB)
#define SEND_BYTES (256 * KIB)
#define STACK_BYTES (2 * MIB)
/* A refused body is read up to this length, since closing on it could cost the client the reply. */
#define DRAINED_BYTES (16 * MIB)

/* A request's way through libmicrohttpd's calls. */
struct passage {
    struct server *server;
    struct MHD_Connection *connection;
    struct guest *guest;
    char *target;
    bool begun;
    size_t head_bytes;
    struct share place;
    struct exchange exchange;
    struct error error; /* the first failure */
};

static void on_connection(void *context, struct MHD_Connection *connection, void **guest,
                          enum MHD_ConnectionNotificationCode event)
{
    struct server *server = context;
    if (event == MHD_CONNECTION_NOTIFY_CLOSED && *guest) {
        guests_remove(&server->guests, *guest);
    } else if (event == MHD_CONNECTION_NOTIFY_STARTED) {
        int socket =
            mhd.MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
        if (!(*guest = guests_add(&server->guests, socket)))
            shutdown(socket, SHUT_RDWR);
    }
}

/* Only this call gives the target as it was sent. */
static void *on_target(void *server, const char *target, struct MHD_Connection *connection)
{
    struct guest *guest =
        mhd.MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
    struct passage *passage = guest ? calloc(1, sizeof *passage) : NULL;
    if (!passage)
        return NULL;
    uint8_t id[REQUEST_ID_BYTES / 2];
    randombytes_buf(id, sizeof id);
    sodium_bin2hex(passage->exchange.id, REQUEST_ID_BYTES, id, sizeof id);
    passage->server = server;
    passage->connection = connection;
    passage->guest = guest;
    passage->target = strdup(target ? target : "");
    passage->exchange.buckets = passage->server->buckets;
    return passage;
}

static void on_end(void *server, struct MHD_Connection *connection, void **context,
                   enum MHD_RequestTerminationCode how)
{
    struct passage *passage = *context;
    (void)server, (void)connection, (void)how;
    if (!passage)
        return;
    passage->guest->awaited_since = 0;
    exchange_free(&passage->exchange);
    share_return(&passage->place);
    free(passage->target);
    free(passage);
    *context = NULL;
}

/* Time in which the gateway works must not count as the client's silence. libmicrohttpd restarts
 * its clock when a timeout follows none. */
static void await_client(const struct passage *passage)
{
    passage->guest->awaited_since = passage->place.budget ? clock_ms() : 0;
    mhd.MHD_set_connection_option(passage->connection, MHD_CONNECTION_OPTION_TIMEOUT, 0U);
    mhd.MHD_set_connection_option(passage->connection, MHD_CONNECTION_OPTION_TIMEOUT, IDLE_SECONDS);
}

static status check_head_size(const struct passage *passage, struct error *error)
{
    if (passage->head_bytes > MAX_HEAD_BYTES)
        return REFUSE(error, RequestHeaderSectionTooLarge,
                      "the target and the headers have at most 16 KiB");
    return OK;
}

static enum MHD_Result take_header(void *context, enum MHD_ValueKind kind, const char *name,
                                   size_t name_size, const char *value, size_t value_size)
{
    struct passage *passage = context;
    (void)kind;
    passage->head_bytes += name_size + value_size;
    bool taken = check_head_size(passage, &passage->error) == OK &&
                 request_add_header(&passage->exchange.request, name, value ? value : "",
                                    &passage->error) == OK;
    return taken ? MHD_YES : MHD_NO;
}

static status begin(struct passage *passage, const char *method, struct error *error)
{
    struct server *server = passage->server;
    if (!passage->target)
        return FAIL_MEMORY(error);
    passage->head_bytes = strlen(passage->target);
    TRY(check_head_size(passage, error));
    TRY(request_parse(&passage->exchange.request, method, passage->target, error));
    mhd.MHD_get_connection_values_n(passage->connection, MHD_HEADER_KIND, take_header, passage);
    TRY(passage->error.status);
    TRY(dispatch_authenticate(&passage->exchange, &server->keys, time(NULL), error));

    passage->guest->stranger_since = 0;
    if (server->draining)
        return REFUSE(error, ServiceUnavailable, "the gateway is stopping");
    if (!share_take(&passage->place, &server->working, 1, QUEUE_MS))
        return REFUSE(error, SlowDown, "the gateway is at work on %d requests", MAX_WORKING);
    return dispatch_begin(&passage->exchange, error);
}

/* Keys are left out, since names are as private as content and a log is kept on disk. */
static void log_failure(const struct passage *passage)
{
    const struct exchange *exchange = &passage->exchange;
    struct refusal refusal = refusal_of(&passage->error);
    if (refusal.http_status == 403 || refusal.http_status >= 500)
        observer_notice(passage->server->observer, "%s%s%s: %s", refusal.code,
                        exchange->bucket ? " in " : "",
                        exchange->bucket ? exchange->bucket->name : "", passage->error.message);
}

static ssize_t read_content(void *context, uint64_t position, char *to, size_t room)
{
    struct passage *passage = context;
    struct slice bytes;
    (void)position;
    passage->guest->awaited_since = 0;
    /* The length has been promised, so cutting the connection is what tells of a failure. */
    if (outflow_next(passage->exchange.reply.content, room, &bytes, &passage->error) != OK)
        log_failure(passage);
    if (passage->error.status != OK || bytes.size == 0)
        return MHD_CONTENT_READER_END_WITH_ERROR;
    memcpy(to, bytes.data, bytes.size);
    await_client(passage);
    return (ssize_t)bytes.size;
}

static bool add_headers(struct MHD_Response *response, const struct exchange *exchange)
{
    const struct reply *reply = &exchange->reply;
    bool added = !reply->failed && !reply->xml.failed &&
                 mhd.MHD_add_response_header(response, "x-amz-request-id", exchange->id) &&
                 (reply->xml.text.size == 0 ||
                  mhd.MHD_add_response_header(response, "Content-Type", "application/xml"));
    for (size_t at = 0; added && at < reply->headers.size;) {
        const char *name = (const char *)reply->headers.data + at, *value = header_value(name);
        /* libmicrohttpd refuses an empty value, and a space stands for one. */
        added = mhd.MHD_add_response_header(response, name, *value ? value : " ");
        at += strlen(name) + strlen(value) + 2;
    }
    return added;
}

static enum MHD_Result respond(struct passage *passage)
{
    struct reply *reply = &passage->exchange.reply;
    if (passage->error.status != OK) {
        exchange_refuse(&passage->exchange, &passage->error);
        log_failure(passage);
    }
    struct MHD_Response *response =
        reply->content
            ? mhd.MHD_create_response_from_callback(
                  reply->length, min64(reply->length + 1, SEND_BYTES), read_content, passage, NULL)
            : mhd.MHD_create_response_from_buffer(reply->xml.text.size, reply->xml.text.data,
                                                  MHD_RESPMEM_PERSISTENT);
    if (!response)
        return MHD_NO;
    enum MHD_Result result =
        add_headers(response, &passage->exchange)
            ? mhd.MHD_queue_response(passage->connection, reply->status, response)
            : MHD_NO;
    mhd.MHD_destroy_response(response);
    return result;
}

/* libmicrohttpd takes a reply before the body or after it, and closes the connection in the first
 * case. */
static bool is_worth_draining(const struct request *request)
{
    const char *length = request_header(request, "content-length");
    uint64_t size = 0;
    return !request_header(request, "expect") && (!length || number_parse(length, &size)) &&
           size <= DRAINED_BYTES;
}

static enum MHD_Result on_request(void *server, struct MHD_Connection *connection, const char *url,
                                  const char *method, const char *version, const char *data,
                                  size_t *size, void **context)
{
    struct passage *passage = *context;
    (void)server, (void)connection, (void)url, (void)version;
    if (!passage)
        return MHD_NO;
    struct error *error = &passage->error;
    bool first = !passage->begun, last = !first && *size == 0;
    passage->begun = true;
    passage->guest->awaited_since = 0;
    /* A function may leave in `error` a failure that it has got over, so the result decides. */
    if (first)
        error->status = begin(passage, method, error);
    else if (error->status == OK && !last)
        error->status = body_feed(passage->exchange.body, (const uint8_t *)data, *size, error);
    else if (error->status == OK)
        error->status = dispatch_finish(&passage->exchange, error);
    *size = 0;
    await_client(passage);
    if (last || (first && error->status != OK && !is_worth_draining(&passage->exchange.request)))
        return respond(passage);
    return MHD_YES;
}

status server_start(struct server *server, int listener, const char *certificate, const char *key,
                    struct error *error)
{
    struct MHD_OptionItem tls[] = {
        {MHD_OPTION_HTTPS_MEM_CERT, 0, (void *)certificate},
        {MHD_OPTION_HTTPS_MEM_KEY, 0, (void *)key},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, "NORMAL:-VERS-ALL:+VERS-TLS1.3:+VERS-TLS1.2"},
        {MHD_OPTION_END, 0, NULL}};
    unsigned flags = MHD_USE_THREAD_PER_CONNECTION | MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC |
                     (certificate ? MHD_USE_TLS : 0);
    server->working = BUDGET_OF(MAX_WORKING);
    /* clang-format off */
    server->daemon = mhd.MHD_start_daemon(flags, 0, NULL, NULL, on_request, server,
        MHD_OPTION_LISTEN_SOCKET, listener,
        MHD_OPTION_URI_LOG_CALLBACK, on_target, server,
        MHD_OPTION_NOTIFY_COMPLETED, on_end, server,
        MHD_OPTION_NOTIFY_CONNECTION, on_connection, server,
        MHD_OPTION_CONNECTION_LIMIT, MAX_CONNECTIONS,
        MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS,
        MHD_OPTION_CONNECTION_MEMORY_LIMIT, CONNECTION_BYTES,
        MHD_OPTION_THREAD_STACK_SIZE, STACK_BYTES,
        MHD_OPTION_ARRAY, certificate ? tls : &tls[COUNT_OF(tls) - 1],
        MHD_OPTION_END);
    /* clang-format on */
    if (server->daemon)
        return OK;
    return certificate ? FAIL(error, ERR_INVALID,
                              "cannot serve with that certificate; it and its key must be in PEM, "
                              "with no passphrase, and belong together")
                       : FAIL(error, ERR_UNAVAILABLE, "cannot start the HTTP server");
}

void server_tick(struct server *server)
{
    guests_expel(&server->guests, budget_has_waiters(&server->working));
}

void server_drain(struct server *server, uint64_t limit_ms)
{
    SCOPED(share_return) struct share all = {0};
    server->draining = true;
    if (server->daemon)
        share_take(&all, &server->working, MAX_WORKING, limit_ms);
}

void server_stop(struct server *server)
{
    if (server->daemon)
        mhd.MHD_stop_daemon(server->daemon);
    server->daemon = NULL;
}
