/* Starts the server, does its periodic work, and stops it. For the event loop alone. */
#pragma once

#include "daemon/connections/state.h"

/* Sets up all but `tls`, `roster` and the memories in the registry. `server` starts as zeros. */
void server_init(struct server *server, const struct options *options, uv_loop_t *loop);
/* Starts to listen, and sets the port that it got. */
MUST_USE status server_listen(struct server *server, struct endpoint *endpoint,
                              struct error *error);
/* Closes the listener and every connection. The loop ends once the jobs under way have. */
void server_stop(struct server *server);
/* Frees the rest, after the loop has ended. */
void server_close(struct server *server);
