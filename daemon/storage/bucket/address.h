/* Where a daemon's objects are and what opens them, from --storage and the environment. */
#pragma once

#include "common/base/error.h"

#define MAX_BUCKET_NAME 255
#define MAX_PREFIX 512
#define MAX_ENDPOINT 300
#define MAX_REGION 64
#define ADDRESS_URL_BYTES (sizeof "s3://" + MAX_BUCKET_NAME + 1 + MAX_PREFIX)

struct address {
    char url[ADDRESS_URL_BYTES]; /* as it was given, but with no slash at the end */
    char bucket[MAX_BUCKET_NAME + 1];
    char prefix[MAX_PREFIX + 2];     /* starts every key. It is empty, or ends in a slash */
    char endpoint[MAX_ENDPOINT + 1]; /* SCHEME://HOST[:PORT] */
    /* These point into the environment. `ca_file` is NULL for the system's authorities. */
    const char *region, *access_key, *secret_key, *ca_file;
};

/* Both give ERR_INVALID for what will not do. The first sets `url`, `bucket` and `prefix`, and the
 * second the rest. No message holds a key. */
MUST_USE status address_parse(struct address *address, const char *url, struct error *error);
MUST_USE status address_read_environment(struct address *address, struct error *error);

/* Percent-encodes `text` as a signature requires, but for the characters in `kept`. `to` has room
 * for three times its length and a NUL. Gives the address of that NUL. */
char *percent_encode(char *to, const char *text, const char *kept);
