/* One signed request to the bucket, and its tries.
 *
 * A try fails if the connection does, if it stalls, or if the status is not 2xx. A failure that may
 * pass is tried again after a growing pause, for some seconds. */
#pragma once

#include "daemon/storage/bucket/bucket.h"
#include "daemon/storage/bucket/replies.h"

#define HEADER_BYTES 64

/* What a request sends: `data` or, if that is NULL, the start of an open file. */
struct body {
    const uint8_t *data;
    int fd;
    const char *path;
    uint64_t size;
};

MUST_USE status body_read(const struct body *body, uint64_t offset, uint8_t *to, size_t size,
                          struct error *error);

struct exchange {
    struct bucket *bucket;
    const char *verb, *subject; /* for a message: "cannot VERB s3://BUCKET/PREFIX/SUBJECT" */
    const char *method;
    const char *key;               /* without the prefix. NULL addresses the bucket itself */
    const char *query;             /* NULL, or sorted and encoded as a signature requires */
    char headers[2][HEADER_BYTES]; /* each may be empty */
    const struct body *body;       /* may be NULL */
    uint64_t work_ms;              /* for which the server may be silent, beyond the usual */
    /* Unless NULL, takes the body of a 2xx reply as it comes, in place of `text`. */
    status (*receive)(struct exchange *exchange, const uint8_t *data, size_t size,
                      struct error *error);
    /* Unless NULL, is called about once a second or more often, for as long as the request runs. */
    void (*pulse)(struct exchange *exchange);
    void *context;

    /* Each try sets these. */
    struct reply_head head;
    struct buffer text;
    char code[CODE_BYTES]; /* of an error */
    bool may_pass;         /* another try might not fail in this way */
    bool is_local;         /* the failure was not the bucket's, as with a full disk */
    bool advanced;         /* it did much that the next try need not repeat */

    uint64_t stall_ms; /* exchange.c's own */
};

/* Makes one try. It fails with only the reason as its message. */
MUST_USE status exchange_try(struct exchange *exchange, struct error *error);
/* Whether an error with this Code may pass, whatever its status. */
bool code_may_pass(const char *code);

/* Calls `attempt`, which uses exchange_try and judges the reply, until it succeeds, fails for good
 * or runs out of time. ERR_UNAVAILABLE then has DETAIL_BUCKET, unless the failure was local. */
MUST_USE status exchange_run(struct exchange *exchange,
                             status (*attempt)(struct exchange *exchange, struct error *error),
                             struct error *error);
