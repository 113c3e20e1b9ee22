#include "daemon/connections/flow.h"

void flow_wake(struct server *server)
{
    if (!server->work.stopping)
        uv_idle_start(&server->wake, server->on_wake);
}

void flow_update(struct connection *connection)
{
    uint64_t queued = connection->channel ? channel_queued(connection->channel) : 0;
    account_set(&connection->accounts[OUTPUT], connection->promised_output + queued);
    connection->due = connection->wanted_input || connection->parked_count || !connection->channel;
    if (connection->due || !TAILQ_EMPTY(&connection->accounts[INPUT].pool->line) ||
        !TAILQ_EMPTY(&connection->accounts[OUTPUT].pool->line))
        flow_wake(connection->server);
}
