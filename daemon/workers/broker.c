/* Three threads serve a broker. The sender connects, sends what is queued, and connects again when
 * the connection ends. The receiver, which lasts as long as one connection, calls the listener.
 * The watchdog cuts the socket when the sender has been in the NATS library for too long, because
 * the library would wait for a frozen broker without end: in the TLS handshake, for the answer to
 * its login, and for room to write. */
#include "daemon/workers/broker.h"

#include <dirent.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <stdio.h>

#include "common/base/bytes.h"
#include "common/base/clock.h"
#include "common/base/scope.h"
#include "common/base/thread.h"
#include "daemon/base/log.h"
#include "daemon/workers/broker_settings.h"

#define QUEUE_BYTES (128 * MIB)
#define RETRY_MS 250 /* and up to as much again, so that workers do not all come at once */
#define CHECK_MS 250
#define CLOSING_MS 1000
/* The files are read again for a connection this long after, so renewing them takes no restart. */
#define SETTINGS_MS 10000

struct queued {
    struct queued *next;
    size_t size;
    char subject[BROKER_SUBJECT_BYTES];
    uint8_t data[];
};

/* One of the URLs. */
struct route {
    const struct endpoint *endpoint;
    char name[ENDPOINT_TEXT_BYTES];
    struct broker_settings *settings;
    uint64_t settings_ms;
    unsigned attempts;
    char complaint[256]; /* the last failure that was logged, or empty */
};

struct broker {
    const struct options *options;
    struct counters *counters;
    char subject[BROKER_SUBJECT_BYTES];
    broker_listener *listener;
    void *context;
    struct broker_urls urls;
    struct route routes[MAX_BROKER_URLS];
    pthread_t sender, watchdog;
    bool has_sender, has_watchdog;

    /* The sender's own. The receiver reads the subscription. */
    natsConnection *connection;
    natsSubscription *subscription;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t wake_sender, wake_watchdog;
    struct queued *first, **last;
    size_t queued_bytes;
    bool connected, stopped;
    bool was_cut;                 /* by the watchdog, since this connection was begun */
    struct sockaddr_storage peer; /* of this connection */
    uint64_t call_deadline_ms;    /* 0 unless the sender is in the library */
    uint64_t closing_deadline_ms; /* 0 until broker_close */
};

static void wait_until(struct broker *broker, pthread_cond_t *condition, uint64_t when_ms)
{
    struct timespec when = {(time_t)(when_ms / 1000), (long)(when_ms % 1000) * 1000000};
    pthread_cond_clockwait(condition, &broker->lock, CLOCK_MONOTONIC, &when);
}

static bool leads_to(int fd, const struct sockaddr_storage *peer)
{
    struct sockaddr_storage found = {0};
    socklen_t size =
        peer->ss_family == AF_INET ? sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6);
    /* Unlike getpeername, this also answers for a socket that is still connecting. */
    return getsockopt(fd, SOL_SOCKET, SO_PEERNAME, &found, &size) == 0 &&
           memcmp(&found, peer, size) == 0;
}

/* The library does not reveal its socket, so that is known by its other end. */
static void cut_socket(const struct sockaddr_storage *peer)
{
    DIR *descriptors = opendir("/proc/self/fd");
    if (!descriptors)
        return;
    for (const struct dirent *entry; (entry = readdir(descriptors));) {
        int fd = (int)strtol(entry->d_name, NULL, 10);
        /* Only sockets are copied, since closing a copy of a file would release its locks. The
         * copy is checked again because the number may have been reused meanwhile. */
        SCOPED(close_fd) int copy = leads_to(fd, peer) ? fcntl(fd, F_DUPFD_CLOEXEC, 3) : -1;
        if (copy >= 0 && leads_to(copy, peer))
            shutdown(copy, SHUT_RDWR);
    }
    closedir(descriptors);
}

static void *watch(void *argument)
{
    struct broker *broker = argument;
    pthread_mutex_lock(&broker->lock);
    while (!broker->stopped) {
        uint64_t now = clock_ms(), due = broker->call_deadline_ms;
        if (due && broker->closing_deadline_ms)
            due = broker->connected ? min64(due, broker->closing_deadline_ms) : now;
        if (due && now >= due) {
            broker->was_cut = true;
            struct sockaddr_storage peer = broker->peer;
            pthread_mutex_unlock(&broker->lock);
            cut_socket(&peer);
            pthread_mutex_lock(&broker->lock);
        }
        if (!broker->stopped)
            wait_until(broker, &broker->wake_watchdog,
                       due > now ? min64(due, now + CHECK_MS) : now + CHECK_MS);
    }
    pthread_mutex_unlock(&broker->lock);
    return NULL;
}

/* The sender holds the lock except between these two, and while it sleeps. */
static void enter_library(struct broker *broker)
{
    broker->call_deadline_ms = clock_ms() + BROKER_PATIENCE_MS;
    pthread_mutex_unlock(&broker->lock);
}

static void leave_library(struct broker *broker)
{
    pthread_mutex_lock(&broker->lock);
    broker->call_deadline_ms = 0;
}

static void set_connected(struct broker *broker, bool connected)
{
    broker->connected = connected;
    broker->counters->broker_connected = connected;
    while (!connected && broker->first) {
        struct queued *dropped = broker->first;
        broker->first = dropped->next;
        free(dropped);
    }
    if (!connected) {
        broker->last = &broker->first;
        broker->queued_bytes = 0;
    }
}

static void *receive(void *argument)
{
    struct broker *broker = argument;
    for (;;) {
        natsMsg *message = NULL;
        natsStatus result = nats.natsSubscription_NextMsg(&message, broker->subscription, 60000);
        if (result == NATS_TIMEOUT || result == NATS_SLOW_CONSUMER)
            continue;
        if (result != NATS_OK)
            break;
        size_t size = (size_t)nats.natsMsg_GetDataLength(message);
        if (size <= BROKER_MESSAGE_BYTES)
            broker->listener(broker->context, (const uint8_t *)nats.natsMsg_GetData(message), size);
        nats.natsMsg_Destroy(message);
    }
    pthread_mutex_lock(&broker->lock);
    set_connected(broker, false);
    pthread_cond_signal(&broker->wake_sender);
    pthread_mutex_unlock(&broker->lock);
    return NULL;
}

/* Fails if the broker has complained, as it does of a subject that we may not use, or if the
 * connection has ended. Messages that were dropped for a slow listener are merely lost. */
static status check_connection(struct broker *broker, struct error *error)
{
    const char *text = "";
    natsStatus last = nats.natsConnection_GetLastError(broker->connection, &text);
    return last == NATS_OK || last == NATS_SLOW_CONSUMER ? OK : nats_fail(last, text, error);
}

static status refresh_settings(struct broker *broker, struct route *route, struct error *error)
{
    if (route->settings && clock_ms() - route->settings_ms < SETTINGS_MS)
        return OK;
    struct broker_settings *old = route->settings;
    route->settings_ms = clock_ms();
    status result = broker_settings_make(&route->settings, broker->options, route->endpoint->host,
                                         broker->urls.tls, error);
    if (result == OK)
        broker_settings_free(old);
    /* A file that has gone bad, or a pipe that was read once, leaves the old settings in force. */
    return route->settings ? OK : result;
}

/* Takes the host's addresses in turn, one for each attempt. */
static status pick_address(struct route *route, struct sockaddr_storage *address,
                           struct error *error)
{
    struct addrinfo *found;
    int failure = endpoint_lookup(route->endpoint, 0, &found);
    if (failure != 0)
        return FAIL(error, ERR_UNAVAILABLE, "%s", gai_strerror(failure));
    unsigned count = 1;
    for (const struct addrinfo *each = found; each->ai_next; each = each->ai_next)
        count++;
    const struct addrinfo *chosen = found;
    for (unsigned skip = route->attempts++ % count; skip > 0 && chosen->ai_next; skip--)
        chosen = chosen->ai_next;
    memcpy(address, chosen->ai_addr, chosen->ai_addrlen);
    freeaddrinfo(found);
    return OK;
}

static status log_in(struct broker *broker, natsOptions *settings,
                     const struct sockaddr_storage *address, struct error *error)
{
    struct endpoint numeric;
    char text[ENDPOINT_TEXT_BYTES], url[ENDPOINT_TEXT_BYTES + 8];
    endpoint_from_address(&numeric, address);
    endpoint_format(text, &numeric);
    snprintf(url, sizeof url, "nats://%s", text);
    TRY_NATS(nats.natsOptions_SetURL(settings, url), error);
    TRY_NATS(nats.natsConnection_Connect(&broker->connection, settings), error);
    int64_t most = nats.natsConnection_GetMaxPayload(broker->connection);
    if (most < (int64_t)BROKER_MESSAGE_BYTES)
        return FAIL(error, ERR_UNAVAILABLE, "its max_payload is %lld; raise that to %zu or more",
                    (long long)most, BROKER_MESSAGE_BYTES);
    TRY_NATS(nats.natsConnection_SubscribeSync(&broker->subscription, broker->connection,
                                               broker->subject),
             error);
    /* The count is bounded too, since a message takes memory however short it is. */
    TRY_NATS(
        nats.natsSubscription_SetPendingLimits(broker->subscription, 1 << 20, (int)QUEUE_BYTES),
        error);
    TRY_NATS(nats.natsConnection_FlushTimeout(broker->connection, BROKER_PATIENCE_MS), error);
    return check_connection(broker, error);
}

static status connect_by(struct broker *broker, struct route *route, struct error *error)
{
    struct sockaddr_storage address = {0};
    broker->was_cut = false;
    pthread_mutex_unlock(&broker->lock);
    status result = refresh_settings(broker, route, error);
    if (result == OK)
        result = pick_address(route, &address, error);
    pthread_mutex_lock(&broker->lock);
    TRY(result);
    broker->peer = address;
    enter_library(broker);
    result = log_in(broker, route->settings->library, &address, error);
    leave_library(broker);
    return result;
}

static const char *explain(const struct broker *broker, const struct error *error)
{
    if (broker->was_cut)
        return "it does not answer";
    switch (error->detail) {
    case NATS_TIMEOUT:
    case NATS_STALE_CONNECTION:
        return "it does not answer";
    case NATS_NO_SERVER:
        return "nothing takes connections there";
    case NATS_CONNECTION_CLOSED:
    case NATS_IO_ERROR:
        return "it hung up";
    case NATS_PROTOCOL_ERROR:
        /* Under TLS 1.3, this is how a broker's refusal of our certificate shows. */
        return broker->urls.tls && strstr(error->message, "got ''")
                   ? "it hung up after the TLS handshake; check --nats-cert"
                   : error->message;
    case NATS_SECURE_CONNECTION_WANTED:
        return "it does not require TLS; set that up in the broker";
    default:
        return error->message;
    }
}

static const char *advise(const struct broker *broker, const struct error *error)
{
    if (broker->was_cut)
        return "";
    if (error->detail == NATS_CONNECTION_AUTH_FAILED)
        return "; check --nats-credentials";
    if (error->detail == NATS_NOT_PERMITTED)
        return "; allow the subjects ismr.> in the broker";
    if (error->detail == NATS_SSL_ERROR)
        return broker->urls.tls ? "; check the URL's host, --nats-ca and --nats-cert"
                                : "; it requires TLS, so give a tls:// URL";
    return "";
}

/* Logs a failure, unless it is the same as the last one. */
static void complain(const struct broker *broker, struct route *route, const char *what,
                     const struct error *error)
{
    char reason[sizeof route->complaint];
    snprintf(reason, sizeof reason, "%.190s%s", explain(broker, error), advise(broker, error));
    if (!broker->closing_deadline_ms && strcmp(reason, route->complaint) != 0)
        log_line("%s the broker at %s: %s", what, route->name, reason);
    memcpy(route->complaint, reason, sizeof reason);
}

static status send_first(struct broker *broker, struct error *error)
{
    struct queued *message = broker->first;
    broker->first = message->next;
    if (!broker->first)
        broker->last = &broker->first;
    broker->queued_bytes -= sizeof *message + message->size;
    enter_library(broker);
    natsStatus result = nats.natsConnection_Publish(broker->connection, message->subject,
                                                    message->data, (int)message->size);
    free(message);
    leave_library(broker);
    return nats_check(result, error);
}

/* Returns OK once the broker is being closed, and all is sent or the time for that is up. */
static status send_queued(struct broker *broker, struct route *route, struct error *error)
{
    uint64_t check_ms = clock_ms() + CHECK_MS;
    while (broker->connected) {
        uint64_t now = clock_ms(), closing = broker->closing_deadline_ms;
        if (closing && (!broker->first || now >= closing)) {
            /* The library closes with a reset, which discards what the broker has yet to read. */
            enter_library(broker);
            nats.natsConnection_FlushTimeout(broker->connection, CLOSING_MS);
            leave_library(broker);
            return OK;
        }
        if (now >= check_ms) {
            enter_library(broker);
            status result = check_connection(broker, error);
            leave_library(broker);
            if (result != OK && error->detail == NATS_NOT_PERMITTED && !*route->complaint)
                complain(broker, route, "a message was refused by", error);
            check_ms = now + CHECK_MS;
        } else if (!broker->first) {
            wait_until(broker, &broker->wake_sender, check_ms);
        } else if (send_first(broker, error) != OK) {
            break;
        }
    }
    enter_library(broker);
    if (check_connection(broker, error) == OK)
        ignore(nats_fail(NATS_CONNECTION_CLOSED, "", error));
    leave_library(broker);
    return ERR_UNAVAILABLE;
}

/* Makes one connection, and uses it until it ends. */
static void use_route(struct broker *broker, struct route *route)
{
    struct error error;
    pthread_t receiver;
    status result = connect_by(broker, route, &error);
    if (result == OK && thread_start(&receiver, receive, broker) != 0)
        result = FAIL(&error, ERR_UNAVAILABLE, "cannot start a thread");
    if (result == OK) {
        log_line("connected to the broker at %s", route->name);
        route->complaint[0] = '\0';
        route->attempts--; /* the address that worked is the first to be tried again */
        set_connected(broker, true);
        if (send_queued(broker, route, &error) != OK)
            complain(broker, route, "lost", &error);
        set_connected(broker, false);
    } else {
        complain(broker, route, "cannot use", &error);
    }

    enter_library(broker);
    nats.natsConnection_Close(broker->connection);
    if (result == OK)
        pthread_join(receiver, NULL);
    nats.natsSubscription_Destroy(broker->subscription);
    nats.natsConnection_Destroy(broker->connection);
    leave_library(broker);
    broker->subscription = NULL;
    broker->connection = NULL;
}

static void *keep_connected(void *argument)
{
    struct broker *broker = argument;
    pthread_mutex_lock(&broker->lock);
    while (!broker->closing_deadline_ms) {
        for (unsigned i = 0; i < broker->urls.count && !broker->closing_deadline_ms; i++)
            use_route(broker, &broker->routes[i]);
        uint64_t retry_ms = clock_ms() + RETRY_MS + randombytes_uniform(RETRY_MS);
        while (!broker->closing_deadline_ms && clock_ms() < retry_ms)
            wait_until(broker, &broker->wake_sender, retry_ms);
    }
    broker->stopped = true;
    pthread_cond_signal(&broker->wake_watchdog);
    pthread_mutex_unlock(&broker->lock);
    return NULL;
}

status broker_open(struct broker **opened, const struct options *options, struct counters *counters,
                   const char *subject, broker_listener *listener, void *context,
                   struct error *error)
{
    struct broker *broker = *opened = malloc(sizeof *broker);
    if (!broker)
        return FAIL_MEMORY(error);
    *broker = (struct broker){.options = options,
                              .counters = counters,
                              .listener = listener,
                              .context = context,
                              .lock = PTHREAD_MUTEX_INITIALIZER,
                              .wake_sender = PTHREAD_COND_INITIALIZER,
                              .wake_watchdog = PTHREAD_COND_INITIALIZER,
                              .last = &broker->first};
    snprintf(broker->subject, sizeof broker->subject, "%s", subject);
    TRY(broker_urls_parse(&broker->urls, options->nats, error));
    broker->urls.tls |= options->nats_ca || options->nats_cert;
    for (unsigned i = 0; i < broker->urls.count; i++) {
        broker->routes[i].endpoint = &broker->urls.endpoints[i];
        endpoint_format(broker->routes[i].name, &broker->urls.endpoints[i]);
    }
    TRY(nats_library_load(error));
    for (unsigned i = 0; i < broker->urls.count; i++)
        TRY(refresh_settings(broker, &broker->routes[i], error));

    broker->has_watchdog = thread_start(&broker->watchdog, watch, broker) == 0;
    broker->has_sender =
        broker->has_watchdog && thread_start(&broker->sender, keep_connected, broker) == 0;
    return broker->has_sender ? OK : FAIL(error, ERR_UNAVAILABLE, "cannot start a thread");
}

void broker_send(struct broker *broker, const char *subject, const uint8_t *data, size_t size)
{
    struct queued *message = size <= BROKER_MESSAGE_BYTES ? malloc(sizeof *message + size) : NULL;
    if (!message)
        return;
    message->next = NULL;
    message->size = size;
    snprintf(message->subject, sizeof message->subject, "%s", subject);
    if (size > 0)
        memcpy(message->data, data, size);

    pthread_mutex_lock(&broker->lock);
    bool taken = broker->connected && broker->queued_bytes < QUEUE_BYTES;
    if (taken) {
        *broker->last = message;
        broker->last = &message->next;
        broker->queued_bytes += sizeof *message + size;
    }
    pthread_mutex_unlock(&broker->lock);
    if (taken)
        pthread_cond_signal(&broker->wake_sender);
    else
        free(message);
}

void broker_close(struct broker *broker)
{
    if (!broker)
        return;
    pthread_mutex_lock(&broker->lock);
    broker->closing_deadline_ms = clock_ms() + CLOSING_MS;
    broker->stopped = !broker->has_sender;
    pthread_cond_signal(&broker->wake_sender);
    pthread_cond_signal(&broker->wake_watchdog);
    pthread_mutex_unlock(&broker->lock);
    if (broker->has_sender)
        pthread_join(broker->sender, NULL);
    if (broker->has_watchdog)
        pthread_join(broker->watchdog, NULL);
    for (unsigned i = 0; i < broker->urls.count; i++)
        broker_settings_free(broker->routes[i].settings);
    free(broker);
}
