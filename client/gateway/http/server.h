/* Carries exchanges over HTTP, with a thread for each connection. */
#pragma once

#include <stdatomic.h>

#include "client/gateway/http/guests.h"
#include "client/gateway/operations/exchange.h"

/* It starts as zeros but for the first three fields, and stays in place. */
struct server {
    struct buckets *buckets;
    struct access_keys keys;
    struct observer *observer; /* hears of failures, on any thread */

    struct MHD_Daemon *daemon;
    struct guests guests;
    struct budget working; /* a place for each request that is at work */
    atomic_bool draining;
};

/* Serves on a listening socket, which it takes over. `certificate` and `key` are PEM texts that
 * must outlast it, or NULL for plain HTTP. */
MUST_USE status server_start(struct server *server, int listener, const char *certificate,
                             const char *key, struct error *error);
/* Closes the connections that guests.h says should go. */
void server_tick(struct server *server);
/* Refuses further requests, and waits up to `limit_ms` for those that are at work. */
void server_drain(struct server *server, uint64_t limit_ms);
/* Closes every connection. Does nothing to a server that has not started. */
void server_stop(struct server *server);
