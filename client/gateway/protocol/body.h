/* Takes a request's body out of any aws-chunked encoding, and checks it against all that the
 * request says of it: length, signatures, Content-MD5 and a checksum in a header or a trailer. */
#pragma once

#include "client/gateway/protocol/checksum.h"
#include "client/gateway/protocol/signature.h"

#define UNKNOWN_LENGTH UINT64_MAX

/* Gets the content in order. None of it is authentic until body_finish has succeeded. */
typedef status body_sink(void *context, const uint8_t *data, size_t size, struct error *error);

struct body_options {
    uint64_t limit; /* a longer content is refused with EntityTooLarge */
    /* Unless ALGORITHM_NONE, this checksum is computed even if the request has none, and a request
     * with another is refused. */
    enum algorithm algorithm;
    /* The x-amz-checksum-* headers are about something else, as when an upload is completed. */
    bool ignores_checksum;
    body_sink *sink;
    void *context;
};

struct body_summary {
    uint64_t size;
    struct checksum md5;
    struct checksum checksum; /* of ALGORITHM_NONE if none was asked for */
};

struct body;

/* Refuses what the headers alone show to be wrong. It copies the signature, and borrows nothing.
 * With neither a length nor HTTP's chunks, an upload is refused and any other body is empty. */
MUST_USE status body_open(struct body **body, const struct request *request,
                          const struct signature *signature, struct body_options options,
                          struct error *error);
/* The length of the content that the headers promise, or UNKNOWN_LENGTH. */
uint64_t body_length(const struct body *body);
/* Takes the next bytes, as HTTP delivers them. It holds no more than a line of them. After a
 * failure, here or in body_finish, both go on failing. */
MUST_USE status body_feed(struct body *body, const uint8_t *data, size_t size, struct error *error);
MUST_USE status body_finish(struct body *body, struct body_summary *summary, struct error *error);
/* Frees `*body`, if it is not NULL. */
void body_close(struct body **body);
