/* The listener and its connections. All of this is for the loop alone. */
#pragma once

#include "common/net/tls.h"
#include "daemon/connections/acceptor.h"
#include "daemon/connections/access.h"
#include "daemon/connections/buffer_pool.h"
#include "daemon/memory/registry.h"
#include "daemon/retrieval/pir_server.h"

struct server {
    const struct options *options;
    struct counters counters;
    struct work work;
    struct registry registry;
    struct pir_server pir;
    struct roster roster;
    struct tls *tls;

    struct acceptor acceptor;
    uv_timer_t clock;
    uv_idle_t wake;
    TAILQ_HEAD(, connection) connections;  /* the oldest first */
    uint64_t sockets, admitted, strangers; /* each counts some of the one before */
    uint64_t readers_requests;
    uint64_t turnover; /* grows as replies are made, and as those that hold up others go out */
    /* Listed clients have pools of their own, which strangers cannot fill. */
    struct pool pools[2][DIRECTIONS];
};

/* Sets up all but `tls`, `roster` and the memories' content. `server` starts as zeros. */
void server_init(struct server *server, const struct options *options, uv_loop_t *loop);
/* Starts to listen, and sets the port that it got. */
MUST_USE status server_listen(struct server *server, struct endpoint *endpoint,
                              struct error *error);
/* Closes the listener and every connection. The loop ends once the jobs under way have. */
void server_stop(struct server *server);
/* Frees the rest, after the loop has ended. */
void server_close(struct server *server);
