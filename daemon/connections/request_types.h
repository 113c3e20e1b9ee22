/* The table of request types. Only through it does a request reach the code that serves it. */
#pragma once

#include "daemon/connections/state.h"

struct request_type {
    Ismr__Request__BodyCase body;
    enum access_class access;
    const char *name;
    /* Set for a request that alters a memory. It runs as the memory's job. */
    status (*alter)(struct request *request);
    /* Set for any other request. daemon/memory/reads.h describes the pair. */
    status (*check)(struct server *server, struct request *request, size_t *reply_bytes);
    void (*serve)(struct server *server, struct request *request);
};

/* Never NULL: an unknown request gets a type with no functions, and is then refused. Sets `*index`
 * to the type's place among the counters. */
const struct request_type *request_type_of(const Ismr__Request *message, size_t *index);
