#include "daemon/connections/admission.h"

#include "daemon/base/open_files.h"

/* A stranger is neither listed nor the owner of a memory. An owner need not be listed, since `ismr
 * key replace` hands memories to a new key. */
static bool is_stranger(const struct connection *connection)
{
    const struct server *server = connection->server;
    if (connection->listed || connection->caller.anonymous)
        return !connection->listed;
    const struct memory *memory;
    LIST_FOREACH (memory, &server->registry.list, in_list)
        if (access_is_owner(&server->roster, &memory->seen, &connection->caller))
            return false;
    return true;
}

bool admission_grant(struct connection *connection)
{
    struct server *server = connection->server;
    struct capacity capacity = open_files_capacity(server->options);
    bool stranger = is_stranger(connection);
    if (server->admitted >= (stranger ? capacity.strangers : capacity.admitted))
        return false;
    connection->admitted = true;
    connection->stranger = stranger;
    server->admitted++;
    server->strangers += stranger;
    return true;
}

void admission_forget(const struct connection *connection)
{
    struct server *server = connection->server;
    server->sockets--;
    server->admitted -= connection->admitted;
    server->strangers -= connection->stranger;
}

/* The stranger that has been quiet for longest. */
static struct connection *idlest_stranger(const struct server *server)
{
    struct connection *connection, *idlest = NULL;
    TAILQ_FOREACH (connection, &server->connections, link)
        if (connection->channel && connection->stranger &&
            (!idlest || connection->active_at < idlest->active_at))
            idlest = connection;
    return idlest;
}

static struct connection *oldest_handshake(const struct server *server)
{
    struct connection *connection;
    TAILQ_FOREACH (connection, &server->connections, link)
        if (connection->channel && !connection->admitted)
            break;
    return connection;
}

struct connection *admission_surplus(const struct server *server, enum drop *reason)
{
    struct capacity capacity = open_files_capacity(server->options);
    if (server->strangers > capacity.strangers ||
        (server->strangers > 0 && server->admitted > capacity.admitted)) {
        *reason = DROP_FULL;
        return idlest_stranger(server);
    }
    /* Owners are never closed, even when they outnumber the capacity. One socket beyond theirs is
     * always allowed, so that they do not keep out the next handshake. */
    if (server->sockets > max64(capacity.sockets, server->admitted + 1)) {
        *reason = DROP_HANDSHAKE;
        return oldest_handshake(server);
    }
    return NULL;
}
