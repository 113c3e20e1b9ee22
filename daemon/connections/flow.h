/* Flow control: notices when connections that wait for buffer memory may be able to go on. */
#pragma once

#include "daemon/connections/state.h"

/* Brings the connection's account of output up to date, and calls flow_wake if it or any other
 * connection is waiting. Call it whenever the connection's calls or its queue have changed. */
void flow_update(struct connection *connection);
/* Has the server's `on_wake` run in the next turn of the loop, unless the daemon is stopping. */
void flow_wake(struct server *server);
