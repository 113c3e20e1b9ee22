/* ismrd: starts the parts of a daemon or a worker, announces that it is ready, and stops on a
 * signal. */
#include <errno.h>
#include <malloc.h>
#include <sodium.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "common/base/openssl.h"
#include "common/base/parallel.h"
#include "common/base/scope.h"
#include "common/base/standard_streams.h"
#include "daemon/base/log.h"
#include "daemon/base/open_files.h"
#include "daemon/connections/server.h"
#include "daemon/encryption/ue_server.h"
#include "daemon/memory/load.h"
#include "daemon/metrics.h"
#include "daemon/storage/storage.h"
#include "daemon/tasks/worker.h"

/* How long a stop waits for the jobs under way. Updating one slot under a slow scheme can take
 * longer than this, and cannot be interrupted. */
#define STOP_MS 5000

static const int signals[] = {SIGTERM, SIGINT, SIGHUP};

struct daemon {
    uv_loop_t loop;
    uv_signal_t watchers[COUNT_OF(signals)];
    uv_timer_t deadline;
    const struct options *options;
    struct server server; /* unless it is a worker */
    struct worker worker;
    struct metrics metrics;
};

/* Tells systemd the daemon's state, in one datagram to $NOTIFY_SOCKET if that is set. */
static void notify(const char *state, const char *detail)
{
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t length = path ? strlen(path) : 0;
    if (length == 0 || length >= sizeof address.sun_path)
        return;
    memcpy(address.sun_path, path, length);
    if (path[0] == '@')
        address.sun_path[0] = '\0';
    char text[URL_TEXT_BYTES + 64];
    snprintf(text, sizeof text, "%s\nSTATUS=%s", state, detail);
    SCOPED(close_fd) int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0 || sendto(fd, text, strlen(text), MSG_NOSIGNAL, (struct sockaddr *)&address,
                         (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length)) < 0)
        log_line("cannot notify %s: %s", path, strerror(errno));
}

static void on_deadline(uv_timer_t *timer)
{
    (void)timer;
    log_line("stopped without waiting for the last job; nothing acknowledged is lost");
    _exit(0);
}

static void stop(struct daemon *daemon)
{
    if (daemon->options->worker)
        worker_stop(&daemon->worker);
    else
        server_stop(&daemon->server);
}

static void reload(struct server *server)
{
    struct error error;
    if (roster_load(&server->roster, server->options, &error) != OK)
        log_line("%s; the earlier list of clients stays in force", error.message);
    if (crew_reload(server->registry.crew, &error) != OK)
        log_line("%s; the earlier list of workers stays in force", error.message);
}

static void on_signal(uv_signal_t *watcher, int number)
{
    struct daemon *daemon = watcher->data;
    if (number == SIGHUP && !daemon->options->worker) {
        reload(&daemon->server);
    } else if (number != SIGHUP && !uv_is_active((uv_handle_t *)&daemon->deadline)) {
        notify("STOPPING=1", "stopping");
        stop(daemon);
        disk_interrupt(daemon->options->worker ? daemon->worker.disk
                                               : daemon->server.registry.disk);
        uv_timer_start(&daemon->deadline, on_deadline, STOP_MS, 0);
    }
}

static void tune_process(struct options *options)
{
    umask(077);
    openssl_skip_configuration();
    parallel_keep_threads();
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    /* A core dump would put tokens on the disk. RLIMIT_CORE alone does not stop a dump that is
     * piped to a collector, so the process is also made undumpable. */
    setrlimit(RLIMIT_CORE, &(struct rlimit){0});
    prctl(PR_SET_DUMPABLE, 0, 0, 0, 0);
    options->max_files = open_files_raise_limit();
    /* Large buffers come and go all the time. One heap that keeps them saves a fault for each of
     * their pages, and leaves no freed memory stranded in the heaps of idle threads. */
    mallopt(M_ARENA_MAX, 1);
    mallopt(M_MMAP_THRESHOLD, 17 * MIB);
    mallopt(M_TRIM_THRESHOLD, 64 * MIB);
}

static status watch_signals(struct daemon *daemon, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        uv_signal_t *watcher = &daemon->watchers[i];
        watcher->data = daemon;
        if (uv_signal_init(&daemon->loop, watcher) ||
            uv_signal_start(watcher, on_signal, signals[i]))
            return FAIL(error, ERR_UNAVAILABLE, "cannot watch for signals");
        uv_unref((uv_handle_t *)watcher);
    }
    return OK;
}

static void exit_at_once(int number)
{
    (void)number;
    _exit(0);
}

static status announce(struct daemon *daemon, const char *text, struct error *error)
{
    if (daemon->options->has_metrics)
        TRY(metrics_start(&daemon->metrics, error));
    if (printf("%s\n", text) < 0 || fflush(stdout) != 0)
        log_line("cannot print %s: %s", text, strerror(errno));
    notify("READY=1", text);
    return OK;
}

static status start_worker(struct daemon *daemon, struct error *error)
{
    uint8_t key[KEY_BYTES];
    char text[KEY_TEXT_BYTES];
    TRY(worker_start(&daemon->worker, key, error));
    TRY(watch_signals(daemon, error));
    key_format(text, key);
    return announce(daemon, text, error);
}

static status start_server(struct daemon *daemon, struct error *error)
{
    struct server *server = &daemon->server;
    const struct options *options = server->options;
    SCOPED(identity_wipe) struct identity identity = {0};
    TRY(disk_open(&server->registry.disk, options, &server->counters, &identity, error));
    TRY(tls_open(&server->tls, &identity, error));
    TRY(load_memories(&server->registry, error));
    TRY(watch_signals(daemon, error));
    TRY(roster_load(&server->roster, options, error));
    if (options->nats)
        TRY(crew_open(&server->registry.crew, server->registry.disk, options, &server->counters,
                      &identity, error));
    ue_resume(&server->registry);

    struct endpoint endpoint = options->listen;
    TRY(server_listen(server, &endpoint, error));
    if (options->drill)
        log_line("drills are allowed; keep no real data here");

    struct url url;
    url_make(&url, identity.key, &endpoint);
    return announce(daemon, url.text, error);
}

static void close_handle(uv_handle_t *handle, void *context)
{
    (void)context;
    if (!uv_is_closing(handle))
        uv_close(handle, NULL);
}

static status run(struct options *options, struct error *error)
{
    static struct daemon daemon;
    /* A closed standard stream would lend its number to the next file that is opened. libuv aborts
     * on closing such a descriptor, and the log could be written into a memory's file. */
    if (!standard_streams_hold())
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot fill a closed standard stream");
    tune_process(options);
    if (sodium_init() < 0 || uv_loop_init(&daemon.loop) != 0)
        return FAIL(error, ERR_UNAVAILABLE, "cannot start libsodium and libuv");
    if (options->move != MOVE_NOTHING)
        return disk_move(options, error);
    daemon.options = daemon.metrics.options = options;
    daemon.metrics.counters = options->worker ? &daemon.worker.counters : &daemon.server.counters;
    if (options->worker)
        worker_init(&daemon.worker, options, &daemon.loop);
    else
        server_init(&daemon.server, options, &daemon.loop);
    uv_timer_init(&daemon.loop, &daemon.deadline);
    uv_unref((uv_handle_t *)&daemon.deadline);

    /* A migration can take hours, and is safe to stop at any moment. */
    signal(SIGTERM, exit_at_once);
    signal(SIGINT, exit_at_once);
    signal(SIGHUP, SIG_IGN);
    status result = (options->worker ? start_worker : start_server)(&daemon, error);
    if (result != OK)
        stop(&daemon);
    uv_run(&daemon.loop, UV_RUN_DEFAULT);

    metrics_stop(&daemon.metrics);
    if (options->worker)
        worker_close(&daemon.worker);
    else
        server_close(&daemon.server);
    uv_walk(&daemon.loop, close_handle, NULL);
    uv_run(&daemon.loop, UV_RUN_DEFAULT);
    uv_loop_close(&daemon.loop);
    if (result == OK)
        log_line("stopped");
    return result;
}

int main(int argc, char **argv)
{
    struct options options = {0};
    struct error error;
    status result = options_parse(&options, argc, argv, &error);
    if (result == OK && !options.finished)
        result = run(&options, &error);
    if (result != OK)
        log_line("%s", error.message);
    buffer_free(&options.allowed);
    return (int)result;
}
