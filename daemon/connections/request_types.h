/* The table of request types. A request reaches a memory or a converter through it alone. */
#pragma once

#include "daemon/connections/state.h"

struct request_type {
    Ismr__Request__BodyCase body;
    enum access_class access;
    const char *name;
    /* A request that alters a memory has this, which runs in the memory's lane... */
    status (*alter)(struct request *request);
    /* ...and any other has these, as daemon/memory/reads.h describes. */
    status (*check)(struct server *server, struct request *request, size_t *reply_bytes);
    void (*serve)(struct server *server, struct request *request);
};

/* Never NULL: an unknown type has an entry that refuses it. Sets its place among the counters. */
const struct request_type *request_type_of(const Ismr__Request *message, size_t *index);
