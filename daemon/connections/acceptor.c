#include "daemon/connections/acceptor.h"

#include <errno.h>

#include "common/base/scope.h"
#include "common/net/listener.h"
#include "daemon/base/log.h"
#include "daemon/base/open_files.h"
#include "daemon/connections/admission.h"
#include "daemon/connections/connection.h"

/* The client is not told why it is closed, since its socket is needed at once. */
static void make_room(struct server *server)
{
    enum drop reason;
    for (struct connection *connection; (connection = admission_surplus(server, &reason));) {
        server->counters.drops[reason] += !connection->leaving;
        connection_close(connection);
    }
}

/* Jobs open files, which lowers the capacity for connections. Checking once in each turn of the
 * loop is enough, since only a few jobs can end in one turn. */
static void after_turn(uv_check_t *each_turn)
{
    make_room(each_turn->data);
}

static void on_incoming(uv_poll_t *poll, int result, int events)
{
    (void)result, (void)events;
    struct server *server = poll->data;
    struct capacity capacity = open_files_capacity(server->options);
    /* Accept only a few in each turn of the loop, so that a flood of new connections cannot evict a
     * handshake before it has had some turns to finish. */
    for (uint64_t left = divide_up(capacity.sockets - capacity.admitted, 8); left > 0; left--) {
        int fd = listener_accept(server->acceptor.fd);
        if (fd < 0) {
            /* Out of files or memory, stop polling until the next tick. The socket stays readable,
             * so the loop would otherwise spin. */
            if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM)
                uv_poll_stop(poll);
            return;
        }
        connection_accept(server, fd);
        make_room(server);
    }
}

status acceptor_open(struct server *server, struct endpoint *endpoint, struct error *error)
{
    struct acceptor *acceptor = &server->acceptor;
    if (listener_open(&acceptor->fd, endpoint, error) != OK)
        return FAIL(error, error->status, "%s; choose another with --listen", error->message);
    int failure = uv_poll_init(server->clock.loop, &acceptor->poll, acceptor->fd);
    if (failure != 0) {
        close_fd(&acceptor->fd);
        return FAIL(error, ERR_UNAVAILABLE, "cannot watch a socket: %s", uv_strerror(failure));
    }
    acceptor->open = true;
    uv_check_init(server->clock.loop, &acceptor->each_turn);
    acceptor->poll.data = acceptor->each_turn.data = server;
    uv_check_start(&acceptor->each_turn, after_turn);
    acceptor_resume(acceptor);

    const struct options *options = server->options;
    uint64_t most = open_files_capacity(options).strangers;
    if (most < options->max_connections)
        log_line("only %llu files may be open, which leaves %llu of --max-connections; raise "
                 "ulimit -n",
                 (unsigned long long)options->max_files, (unsigned long long)most);
    return OK;
}

void acceptor_resume(struct acceptor *acceptor)
{
    if (!uv_is_active((uv_handle_t *)&acceptor->poll))
        uv_poll_start(&acceptor->poll, UV_READABLE, on_incoming);
}

void acceptor_close(struct acceptor *acceptor)
{
    if (!acceptor->open)
        return;
    acceptor->open = false;
    uv_close((uv_handle_t *)&acceptor->poll, NULL);
    uv_close((uv_handle_t *)&acceptor->each_turn, NULL);
    close_fd(&acceptor->fd);
}
