#include "daemon/connections/server.h"

#include "daemon/connections/acceptor.h"
#include "daemon/connections/connection.h"
#include "daemon/memory/scheduler.h"

#define TICK_MS 250
_Static_assert(TICK_MS == BEAT_MS, "each tick sends the workers a beat");

/* Resumes the connections that are due, and those that are first in line for a pool. */
static void on_wake(uv_idle_t *wake)
{
    struct server *server = wake->data;
    uv_idle_stop(wake);
    for (struct connection *connection = TAILQ_FIRST(&server->connections), *next; connection;
         connection = next) {
        next = TAILQ_NEXT(connection, link);
        bool first = false;
        for (const struct account *account = connection->accounts;
             account < connection->accounts + DIRECTIONS; account++)
            first |= account->in_line && TAILQ_FIRST(&account->pool->line) == account;
        if (connection->due || first)
            connection_resume(connection);
    }
}

void server_init(struct server *server, const struct options *options, uv_loop_t *loop)
{
    server->options = options;
    work_init(&server->work, loop, options);
    server->registry.options = options;
    server->registry.work = &server->work;
    server->registry.counters = &server->counters;
    TAILQ_INIT(&server->connections);
    for (size_t listed = 0; listed < 2; listed++)
        for (size_t direction = 0; direction < DIRECTIONS; direction++)
            pool_init(&server->pools[listed][direction], options->buffer_bytes / 4);
    uv_timer_init(loop, &server->clock);
    uv_idle_init(loop, &server->wake);
    server->on_wake = on_wake;
    server->clock.data = server->wake.data = server;
}

static void on_tick(uv_timer_t *clock)
{
    struct server *server = clock->data;
    uint64_t buffered = 0;
    acceptor_resume(&server->acceptor);
    for (size_t kind = 0; kind < WORK_KINDS; kind++)
        activity_sample(&server->work.queues[kind].activity);
    for (struct connection *connection = TAILQ_FIRST(&server->connections), *next; connection;
         connection = next) {
        next = TAILQ_NEXT(connection, link);
        buffered += connection->accounts[INPUT].held + connection->accounts[OUTPUT].held;
        connection_tick(connection);
    }
    crew_tick(server->registry.crew);
    scheduler_tick(&server->registry);
    registry_measure(&server->registry);
    server->counters.hint_bytes = derived_prune(&server->pir.derived, false);
    server->counters.buffered_bytes = buffered;
    server->counters.connections = server->sockets;
    server->counters.heartbeat_ns = uv_hrtime();
}

status server_listen(struct server *server, struct endpoint *endpoint, struct error *error)
{
    TRY(acceptor_open(server, endpoint, error));
    on_tick(&server->clock);
    uv_timer_start(&server->clock, on_tick, TICK_MS, TICK_MS);
    return OK;
}

void server_stop(struct server *server)
{
    if (atomic_exchange(&server->work.stopping, true))
        return;
    acceptor_close(&server->acceptor);
    uv_close((uv_handle_t *)&server->clock, NULL);
    uv_close((uv_handle_t *)&server->wake, NULL);
    struct connection *connection;
    TAILQ_FOREACH (connection, &server->connections, link)
        connection_close(connection);
}

void server_close(struct server *server)
{
    derived_prune(&server->pir.derived, true);
    registry_close(&server->registry);
    for (struct connection *connection = TAILQ_FIRST(&server->connections), *next; connection;
         connection = next) {
        next = TAILQ_NEXT(connection, link);
        free(connection);
    }
    roster_free(&server->roster);
    tls_close(server->tls);
}
