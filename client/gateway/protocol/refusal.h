/* S3's errors. A function of the gateway that refuses a request leaves S3's code for that in the
 * error's `detail`. */
#pragma once

#include "common/base/error.h"

#define S3_ERRORS(X)                                                                               \
    X(AccessDenied, 403)                                                                           \
    X(AuthorizationHeaderMalformed, 400)                                                           \
    X(AuthorizationQueryParametersError, 400)                                                      \
    X(BadDigest, 400)                                                                              \
    X(BucketNotEmpty, 409)                                                                         \
    X(EntityTooLarge, 400)                                                                         \
    X(EntityTooSmall, 400)                                                                         \
    X(IncompleteBody, 400)                                                                         \
    X(InternalError, 500)                                                                          \
    X(InvalidAccessKeyId, 403)                                                                     \
    X(InvalidArgument, 400)                                                                        \
    X(InvalidDigest, 400)                                                                          \
    X(InvalidPart, 400)                                                                            \
    X(InvalidPartOrder, 400)                                                                       \
    X(InvalidRange, 416)                                                                           \
    X(InvalidRequest, 400)                                                                         \
    X(InvalidStorageClass, 400)                                                                    \
    X(InvalidURI, 400)                                                                             \
    X(KeyTooLongError, 400)                                                                        \
    X(MalformedTrailerError, 400)                                                                  \
    X(MalformedXML, 400)                                                                           \
    X(MaxMessageLengthExceeded, 400)                                                               \
    X(MetadataTooLarge, 400)                                                                       \
    X(MethodNotAllowed, 405)                                                                       \
    X(MissingContentLength, 411)                                                                   \
    X(NoSuchBucket, 404)                                                                           \
    X(NoSuchKey, 404)                                                                              \
    X(NoSuchUpload, 404)                                                                           \
    X(NotImplemented, 501)                                                                         \
    X(PreconditionFailed, 412)                                                                     \
    X(RequestHeaderSectionTooLarge, 400)                                                           \
    X(RequestTimeTooSkewed, 403)                                                                   \
    X(ServiceUnavailable, 503)                                                                     \
    X(SignatureDoesNotMatch, 403)                                                                  \
    X(SlowDown, 503)                                                                               \
    X(XAmzContentSHA256Mismatch, 400)

#define S3_ERROR_CODE(name, http_status) S3_##name,
enum s3_error {
    S3_NO_ERROR,
    S3_ERRORS(S3_ERROR_CODE)
};

/* As FAIL: `return REFUSE(error, NoSuchKey, "there is no such key");` */
#define REFUSE(error, name, ...)                                                                   \
    (error_set(error, ERR_INVALID, 0, __VA_ARGS__), (error)->detail = S3_##name, ERR_INVALID)

struct refusal {
    const char *code;
    unsigned http_status;
};

/* What to answer for any error. One that is no refusal is ServiceUnavailable if trying again may
 * help, and otherwise InternalError. */
struct refusal refusal_of(const struct error *error);
