/* A request on its way from a connection to a memory, and its answer on the way back. */
#pragma once

#include <stdlib.h>

#include "common/base/buffer.h"
#include "common/base/limits.h"
#include "daemon/base/messages.h"
#include "daemon/base/work.h"

/* Who is at the other end of a connection. It outlasts its requests and its changes. */
struct caller {
    uint8_t key[KEY_BYTES];
    bool anonymous, gone;
    unsigned changes; /* the memories in which it has a change open */
};

struct request {
    Ismr__Request *message;
    struct caller *caller;
    struct memory *memory; /* held until the answer; NULL if there is no such memory */
    bool by_owner;         /* set by `authorize` */
    /* Checks the caller's rights as they are now. On the loop only. */
    status (*authorize)(struct request *request);
    /* Sends the answer and frees the request. On the loop only. */
    void (*answer)(struct request *request);
    /* Has the request checked and served afresh. On the loop only. */
    void (*retry)(struct request *request);

    /* The answer. */
    Ismr__Code code;
    struct error error;
    Ismr__Status *status; /* borrowed */
    uint8_t *data;        /* from malloc, unless `borrowed` */
    size_t size;
    bool borrowed;
    uint64_t hint_checksum;

    /* For the part that serves it. */
    enum work_kind waits_for;
    uint64_t runs_left;
    struct contents *contents; /* the slots that it reads; held until the answer */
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

/* Unless `result` is OK or the request has a code already, gives it the code that suits. */
void request_settle(struct request *request, status result);
/* Settles and answers. */
void request_finish(struct request *request, status result);
/* Gives the answer `size` bytes of data, which are not cleared. */
MUST_USE status request_make_data(struct request *request, size_t size);

/* Runs `compute` on a worker thread of that kind, and then answers with its result. */
void request_compute(struct request *request, struct work *work, enum work_kind kind,
                     status (*compute)(struct request *request));
