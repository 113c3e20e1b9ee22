#pragma once

#include "client/lib/replication/replicas.h"

/* Erases the memory from `daemons`, with the results of replicas_ask. */
MUST_USE status destroy_on(struct replicas *replicas, uint32_t daemons, uint32_t *failed,
                           struct error *error);
