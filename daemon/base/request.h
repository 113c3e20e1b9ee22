/* A request on its way from a connection to a memory, and its answer on the way back. */
#pragma once

#include <stdlib.h>

#include "common/base/buffer.h"
#include "common/base/limits.h"
#include "daemon/base/messages.h"
#include "daemon/base/work.h"

/* Who is at the other end of a connection. This structure outlasts the connection until its
 * requests are answered and its changes have ended. */
struct caller {
    uint8_t key[KEY_BYTES];
    bool anonymous;
    bool gone;        /* its connection has ended */
    unsigned changes; /* the memories in which it has a change open */
};

struct request {
    Ismr__Request *message;
    struct caller *caller;
    struct memory *memory; /* held until the answer; NULL if there is no such memory */
    bool by_owner;         /* set by `authorize` */
    /* Checks the caller's rights as they are now. For the event loop alone. */
    status (*authorize)(struct request *request);
    /* Sends the answer and frees the request. For the event loop alone. */
    void (*answer)(struct request *request);
    /* Has the request checked and served afresh. For the event loop alone. */
    void (*retry)(struct request *request);

    /* The answer. */
    Ismr__Code code;
    struct error error;
    Ismr__Status *status; /* borrowed */
    uint8_t *data;        /* from malloc, unless `borrowed` */
    size_t size;
    bool borrowed;
    uint64_t hint_checksum;

    /* For whichever module serves the request. */
    enum work_kind waits_for;  /* the work whose advance counts as progress for it */
    uint64_t runs_left;        /* of a query: the runs that it has yet to scan */
    struct contents *contents; /* the slots that it reads; held until the answer */
    uint64_t generation;       /* of those */
    uint64_t serial;           /* the memory's, when a request for a matrix was accepted; else 0 */
    uint64_t packing_bytes;    /* of the packing that it waits for */
    const _Atomic uint64_t *packed; /* how many of those are done; NULL unless it waits for one */
    struct job job;
    TAILQ_ENTRY(request) link;
    status (*alter)(struct request *request);   /* for scheduler_submit */
    status (*compute)(struct request *request); /* set by request_compute */
};

TAILQ_HEAD(request_list, request);

/* An expression that gives the request a code, such as CONFLICT, and a message. It is never OK. */
#define REFUSE(request, name, ...)                                                                 \
    ((request)->code = ISMR__CODE__CODE_##name,                                                    \
     FAIL(&(request)->error, ERR_UNAVAILABLE, __VA_ARGS__))

/* Gives the request the code that stands for `result`, unless it has been refused already. */
void request_settle(struct request *request, status result);
/* Calls request_settle, and then answers and frees the request. */
void request_finish(struct request *request, status result);
/* Gives the answer `size` bytes of data, which are not cleared. */
MUST_USE status request_make_data(struct request *request, size_t size);

/* Runs `compute` on a worker thread of that kind, and then answers with its result. */
void request_compute(struct request *request, struct work *work, enum work_kind kind,
                     status (*compute)(struct request *request));
