/* The listening socket: accepts connections, and closes those for which admission.h has no room. */
#pragma once

#include "daemon/connections/state.h"

/* Starts to listen, and sets the port that it got. */
MUST_USE status acceptor_open(struct server *server, struct endpoint *endpoint,
                              struct error *error);
/* Accepts connections again, if a lack of files or memory had stopped that. */
void acceptor_resume(struct acceptor *acceptor);
void acceptor_close(struct acceptor *acceptor);
