/* Which connections get in, and which must go to make room. Connections that strangers hold open,
 * with or without a handshake, never keep an owner out. */
#pragma once

#include "daemon/connections/state.h"

/* Counts in a connection that has finished its handshake. False if there is no room for it. */
bool admission_grant(struct connection *connection);
/* Counts out a connection that has closed, admitted or not. */
void admission_forget(const struct connection *connection);
/* If there are too many connections, gives the one to close first, and sets why. Otherwise NULL. */
struct connection *admission_surplus(const struct server *server, enum drop *reason);
