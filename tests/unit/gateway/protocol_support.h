/* What the tests of S3's protocol share. */
#pragma once

#include "client/gateway/protocol/refusal.h"
#include "client/gateway/protocol/signature.h"
#include "common/base/bytes.h"
#include "common/base/scope.h"
#include "tests/unit/unit.h"

/* These are the keys, the time and the host of the examples in AWS's documentation. */
extern const struct access_keys example_keys;
#define EXAMPLE_TIME 1369353600
#define EXAMPLE_HOST "Host: examplebucket.s3.amazonaws.com\n"
#define EXAMPLE_DATE "x-amz-date: 20130524T000000Z\n"
#define EXAMPLE_AUTHORIZATION(names, signature)                                                    \
    "Authorization: AWS4-HMAC-SHA256 Credential=AKIAIOSFODNN7EXAMPLE/20130524/us-east-1/s3/"       \
    "aws4_request,SignedHeaders=" names ",Signature=" signature "\n"

/* `head` has a line of method and target, and then one for each header. */
void request_from(struct request *request, const char *head);
/* Replaces the first `from`, which must be there. The text lasts until the next call. */
const char *replaced(const char *text, const char *from, const char *to);
/* S3's code for the error in `err`, or "OK". */
const char *verdict(status result);

#define ASSERT_VERDICT(expression, expected, what)                                                 \
    do {                                                                                           \
        const char *got = verdict(expression);                                                     \
        ck_assert_msg(strcmp(got, expected) == 0, "%.300s: %s, not %s (%s)", what, got, expected,  \
                      err.message);                                                                \
    } while (0)
