#include "client/gateway/gateway.h"

#include <errno.h>
#include <malloc.h>
#include <netinet/in.h>
#include <stdio.h>
#include <sys/resource.h>

#include "client/gateway/http/microhttpd.h"
#include "client/gateway/http/server.h"
#include "client/lib/handle.h"
#include "client/lib/home/keyring.h"
#include "common/base/clock.h"
#include "common/base/scope.h"

#define DRAIN_MS 5000
#define MAX_PEM_BYTES MIB
#define BACKLOG 256
#define TRIM_TICKS 30
/* Clients retry, and strangers may send anything, so the log takes only so much in a period. */
#define LOG_PERIOD_MS 60000
#define LOG_LINES 60

struct gateway {
    struct observer observer;
    struct home home;
    struct buckets buckets;
    struct server server;
    struct buffer certificate, key;
    char url[sizeof "https://" + ENDPOINT_TEXT_BYTES];
    atomic_bool stopping;
    unsigned ticks;

    void (*log)(const char *message);
    pthread_mutex_t log_mutex; /* guards the rest */
    uint64_t period_began;
    unsigned logged;
    char last_message[1024];
};

static void on_notice(void *context, const char *message)
{
    struct gateway *gateway = context;
    pthread_mutex_lock(&gateway->log_mutex);
    if (clock_ms() - gateway->period_began >= LOG_PERIOD_MS) {
        gateway->period_began = clock_ms();
        gateway->logged = 0;
    }
    bool repeats = gateway->logged > 0 && strcmp(message, gateway->last_message) == 0;
    if (!repeats && gateway->logged <= LOG_LINES) {
        gateway->log(gateway->logged++ < LOG_LINES ? message
                                                   : "further messages are left out for a minute");
        snprintf(gateway->last_message, sizeof gateway->last_message, "%s", message);
    }
    pthread_mutex_unlock(&gateway->log_mutex);
}

static int on_progress(void *gateway, const ismr_progress *progress)
{
    (void)progress;
    return ((struct gateway *)gateway)->stopping;
}

static bool is_loopback(const struct sockaddr_storage *address)
{
    if (address->ss_family == AF_INET6)
        return IN6_IS_ADDR_LOOPBACK(&((const struct sockaddr_in6 *)address)->sin6_addr);
    return ntohl(((const struct sockaddr_in *)address)->sin_addr.s_addr) >> 24 == IN_LOOPBACKNET;
}

static status listen_on(struct gateway *gateway, const struct gateway_options *options,
                        int *listener, struct error *error)
{
    struct endpoint endpoint, bound;
    struct sockaddr_storage address;
    socklen_t size = sizeof address;
    TRY(endpoint_parse(&endpoint, options->address, error));
    TRY(endpoint_resolve(&endpoint, &address, error));
    if (!options->certificate_path && !is_loopback(&address))
        return FAIL(error, ERR_INVALID,
                    "%s is not on loopback, and plain HTTP would show your data to the network; "
                    "give --tls-cert and --tls-key, or serve on 127.0.0.1",
                    options->address);
    *listener = socket(address.ss_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (*listener < 0 ||
        setsockopt(*listener, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) != 0 ||
        bind(*listener, (struct sockaddr *)&address, size) != 0 ||
        listen(*listener, BACKLOG) != 0 ||
        getsockname(*listener, (struct sockaddr *)&address, &size) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot listen on %s", options->address);

    char text[ENDPOINT_TEXT_BYTES];
    endpoint_from_address(&bound, &address);
    endpoint.port = bound.port;
    endpoint_format(text, &endpoint);
    snprintf(gateway->url, sizeof gateway->url, "http%s://%s", options->certificate_path ? "s" : "",
             text);
    return OK;
}

static status read_pem(struct buffer *text, const char *path, struct error *error)
{
    if (!path)
        return OK;
    if (file_read(path, MAX_PEM_BYTES, text, error) != OK)
        return FAIL(error, ERR_INVALID, "%s", error->message);
    return buffer_append(text, "", 1, error);
}

static status add_stores(struct gateway *gateway, ismr *client, const char *const *stores,
                         struct error *error)
{
    for (; *stores; stores++) {
        SCOPED(record_free) struct record record = {0};
        TRY(keyring_load(&client->home, *stores, &record, error));
        TRY(record_check_quorum(&record, client->home.quorum, error));
        TRY(buckets_add(&gateway->buckets, &record, error));
    }
    gateway->observer = (struct observer){client->observer.timeout_ms, .on_progress = on_progress,
                                          .progress_context = gateway, .on_notice = on_notice,
                                          .notice_context = gateway};
    gateway->home = client->home;
    gateway->home.observer = &gateway->observer;
    gateway->home.ask = NULL;
    gateway->home.unattended = true;
    return OK;
}

static void prepare_process(void)
{
    /* Each request at work may have a connection to every daemon. */
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
    /* With an arena for each thread, every one would keep the most that it has ever needed. */
    mallopt(M_ARENA_MAX, 1);
    /* Blocks and windows come and go all the time, and fresh pages cost as much as filling them. */
    mallopt(M_MMAP_THRESHOLD, 16 << 20);
    mallopt(M_TRIM_THRESHOLD, 96 << 20);
}

static status start(struct gateway *gateway, ismr *client, const struct gateway_options *options,
                    struct error *error)
{
    SCOPED(close_fd) int listener = -1;
    gateway->log = options->log;
    gateway->buckets = (struct buckets){&gateway->home, .privacy = options->privacy};
    gateway->server = (struct server){&gateway->buckets,
                                      {options->access_key, options->secret_key},
                                      .observer = &gateway->observer};
    prepare_process();
    TRY(add_stores(gateway, client, options->stores, error));
    TRY(read_pem(&gateway->certificate, options->certificate_path, error));
    TRY(read_pem(&gateway->key, options->key_path, error));
    TRY(microhttpd_load(error));
    TRY(listen_on(gateway, options, &listener, error));
    TRY(buckets_start(&gateway->buckets, error));
    int given = listener;
    listener = -1;
    return server_start(&gateway->server, given, (char *)gateway->certificate.data,
                        (char *)gateway->key.data, error);
}

ismr_result gateway_start(struct gateway **gateway, ismr *client,
                          const struct gateway_options *options)
{
    *gateway = calloc(1, sizeof **gateway);
    status result =
        *gateway ? start(*gateway, client, options, &client->error) : FAIL_MEMORY(&client->error);
    stack_wipe();
    if (result != OK) {
        gateway_stop(*gateway);
        *gateway = NULL;
    }
    return handle_finish(client, result);
}

const char *gateway_url(const struct gateway *gateway)
{
    return gateway->url;
}

void gateway_tick(struct gateway *gateway)
{
    server_tick(&gateway->server);
    /* Gives back the pages that a burst has left with malloc. */
    if (++gateway->ticks % TRIM_TICKS == 0)
        malloc_trim(0);
}

void gateway_stop(struct gateway *gateway)
{
    if (!gateway)
        return;
    server_drain(&gateway->server, DRAIN_MS);
    gateway->stopping = true;
    server_stop(&gateway->server);
    buckets_close(&gateway->buckets);
    home_wipe(&gateway->home);
    buffer_free(&gateway->certificate);
    buffer_free(&gateway->key);
    free(gateway);
}
