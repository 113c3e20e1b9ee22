/* One request and its reply, as the operations see them. None of this knows how HTTP is carried. */
#pragma once

#include "client/gateway/objects/conditions.h"
#include "client/gateway/objects/inflow.h"
#include "client/gateway/objects/outflow.h"
#include "client/gateway/protocol/body.h"
#include "client/gateway/protocol/refusal.h"
#include "client/gateway/protocol/xml.h"

#define MAX_BODY_BYTES ((uint64_t)5 << 30) /* of an object that is sent at once; of a part */
#define MAX_PAGE 1000                      /* items in one listing */
#define REQUEST_ID_BYTES 17

struct reply {
    unsigned status;
    struct buffer headers; /* names and values in turn, each with a NUL */
    bool failed;           /* memory ran out for those */
    struct xml xml;        /* the body, unless there is `content` */
    struct outflow *content;
    uint64_t length; /* of that content, which a HEAD only announces */
};

/* It starts as zeros but for `buckets`, and stays in place. */
struct exchange {
    struct buckets *buckets;
    char id[REQUEST_ID_BYTES];
    struct request request;
    struct signature signature;
    const struct operation *operation;
    struct bucket *bucket;

    struct body *body;
    struct inflow *inflow;  /* takes the body, if the operation has opened it */
    struct buffer document; /* or else this does */
    struct body_summary summary;
    struct object object; /* that is being made */

    struct reply reply;
};

/* Both steps of an operation have this type. The first prepares for a body that is content, and the
 * second runs once the body has proved authentic. */
typedef status operation_step(struct exchange *exchange, struct error *error);

void exchange_free(struct exchange *exchange);

/* Has the body go to the bucket. `algorithm` is as in struct body_options. */
MUST_USE status exchange_expect_content(struct exchange *exchange, enum algorithm algorithm,
                                        struct error *error);
/* Gives `object` the body's MD5 and checksum. */
void exchange_take_digests(struct exchange *exchange);

/* The parameter's value, or "" if it is absent. */
const char *exchange_text(const struct exchange *exchange, const char *parameter);
/* Reads a count of items, which is MAX_PAGE if `text` is NULL or gives more. */
MUST_USE status parse_page_size(const char *name, const char *text, size_t *size,
                                struct error *error);
/* Refuses any version but the one that every object has. Accepts NULL. */
MUST_USE status require_only_version(const char *version, struct error *error);
/* The conditions of If-Match and its like. */
struct conditions exchange_conditions(const struct exchange *exchange);

void reply_header(struct reply *reply, const char *name, const char *value);
void reply_number(struct reply *reply, const char *name, uint64_t number);
/* Makes the reply say why the request has failed. It keeps the headers. */
void exchange_refuse(struct exchange *exchange, const struct error *error);
