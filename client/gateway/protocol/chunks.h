/* Decodes aws-chunked, and checks the signatures in it:
 *
 *     SIZE[;chunk-signature=HEX] CRLF DATA CRLF    for each chunk, with its size in hex
 *     0[;chunk-signature=HEX] CRLF
 *     [x-amz-checksum-NAME:BASE64 CRLF]
 *     [x-amz-trailer-signature:HEX CRLF]
 *     CRLF
 */
#pragma once

#include "client/gateway/protocol/checksum.h"
#include "client/gateway/protocol/signature.h"

#define CHUNK_LINE_BYTES 128

enum chunks_stage {
    CHUNKS_AT_SIZE,
    CHUNKS_IN_DATA,
    CHUNKS_AFTER_DATA,
    CHUNKS_AT_CHECKSUM,
    CHUNKS_AT_SIGNATURE,
    CHUNKS_AT_LAST_LINE,
    CHUNKS_ENDED,
};

struct chunks {
    enum chunks_stage stage;
    struct signature signature;
    struct checksum trailer; /* its value is set once the trailer has come */
    struct digest hash;      /* of the present chunk, if chunks are signed */
    uint64_t length, announced, left, framing;
    bool after_bare_lf; /* a line of the trailer has just ended without its CR */
    char claimed[CHUNK_LINE_BYTES], line[CHUNK_LINE_BYTES];
    size_t line_size;
};

/* The chunks must hold exactly `length` bytes, and the trailer a checksum of this algorithm unless
 * it is ALGORITHM_NONE. They are freed even after a failure. */
MUST_USE status chunks_start(struct chunks *chunks, const struct signature *signature,
                             uint64_t length, enum algorithm trailer, struct error *error);
/* Takes at least a byte from `input`, which is not empty. `content` is set to what was taken, if
 * that is content, and is otherwise empty. */
MUST_USE status chunks_take(struct chunks *chunks, struct reader *input, struct reader *content,
                            struct error *error);
/* Refuses a body that has stopped short. */
MUST_USE status chunks_finish(const struct chunks *chunks, struct error *error);
void chunks_free(struct chunks *chunks);
