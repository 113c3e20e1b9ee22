/* AWS Signature Version 4: of a request, in a header or a presigned URL, and of a body's chunks. */
#pragma once

#include "client/gateway/protocol/request.h"
#include "common/base/sha256.h"

#define MAX_SKEW_SECONDS (15 * 60)

struct access_keys {
    const char *access, *secret;
};

/* What a request's signature says of its body. */
enum payload {
    PAYLOAD_UNSIGNED,
    PAYLOAD_HASHED,          /* it has the SHA-256 `hash` */
    PAYLOAD_CHUNKS,          /* signed chunks */
    PAYLOAD_CHUNKS_TRAILER,  /* those, and a signed trailer */
    PAYLOAD_UNSIGNED_CHUNKS, /* chunks and a trailer, with no signatures */
};

/* A signature that has been checked, and from which those of the chunks follow. It holds a key. */
struct signature {
    enum payload payload;
    uint8_t hash[SHA256_BYTES];
    uint8_t key[SHA256_BYTES], previous[SHA256_BYTES];
    char time[17], scope[128];
};

/* Accepts only a request that these keys have signed for S3, in any region, at about `now`, or
 * presigned for a span that includes it. As in S3, a span may start up to MAX_SKEW_SECONDS ahead.
 * The host and every x-amz-* header must be signed. A failure leaves the signature wiped. */
MUST_USE status signature_check(struct signature *signature, const struct request *request,
                                const struct access_keys *keys, int64_t now, struct error *error);
/* Checks the next signature of the body, given in hex, against the hash of its chunk or, with
 * `trailer`, of the trailer. */
MUST_USE status signature_check_next(struct signature *signature, const char *claimed,
                                     const uint8_t hash[SHA256_BYTES], bool trailer,
                                     struct error *error);
void signature_wipe(struct signature *signature);
