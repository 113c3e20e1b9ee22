#pragma once

#include "client/lib/replication/replicas.h"

/* Erases the memory from `daemons`. The result and `done` are those of replicas_ask. */
MUST_USE status destroy_on(const struct replicas *replicas, uint32_t daemons, uint32_t *done,
                           struct error *error);
