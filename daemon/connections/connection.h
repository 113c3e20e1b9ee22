/* The life of one client's connection: its frames, its timeouts and its end. */
#pragma once

#include "daemon/connections/state.h"

/* Takes over the socket of a new connection. */
void connection_accept(struct server *server, int fd);
/* Ends the connection. Requests that alter a memory and have arrived still take effect. */
void connection_close(struct connection *connection);
/* Goes on with whatever was waiting for room. Frees a connection that is closed and unused. */
void connection_resume(struct connection *connection);
/* Sends progress replies, and enforces the timeouts. May free a connection that is closed. */
void connection_tick(struct connection *connection);
