#include "daemon/storage/bucket/address.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/bytes.h"
#include "common/text/utf8.h"

#define ALPHANUMERIC "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"
#define SCHEME "s3://"

/* Servers and proxies rewrite a path that has an empty part, "." or "..", which could lead it into
 * another prefix. */
static bool is_plain_part(const char *part, size_t length)
{
    return length > 2 || strspn(part, ".") < length;
}

static bool has_controls(const char *text)
{
    for (; *text; text++)
        if ((uint8_t)*text < ' ' || *text == 0x7f)
            return true;
    return false;
}

static status check_prefix(const char *prefix, size_t length, struct error *error)
{
    if (length > MAX_PREFIX)
        return FAIL(error, ERR_INVALID, "--storage takes a prefix of at most %d bytes", MAX_PREFIX);
    if (has_controls(prefix) || utf8_prefix((const uint8_t *)prefix, length) < length)
        return FAIL(error, ERR_INVALID,
                    "--storage takes a prefix in UTF-8, with no control characters");
    for (size_t at = 0, part; at < length; at += part + 1)
        if (!is_plain_part(prefix + at, part = strcspn(prefix + at, "/")))
            return FAIL(error, ERR_INVALID,
                        "--storage takes no prefix of which a part is empty, '.' or '..'");
    return OK;
}

status address_parse(struct address *address, const char *url, struct error *error)
{
    const char *bucket = strncmp(url, SCHEME, strlen(SCHEME)) == 0 ? url + strlen(SCHEME) : "";
    size_t named = strspn(bucket, ALPHANUMERIC ".-_");
    if (named > MAX_BUCKET_NAME || !is_plain_part(bucket, named) ||
        (bucket[named] != '/' && bucket[named] != '\0'))
        return FAIL(error, ERR_INVALID,
                    "--storage takes s3://BUCKET/PREFIX, where BUCKET has only letters, digits, "
                    "'.', '-' and '_'");
    const char *prefix = bucket + named + (bucket[named] == '/');
    size_t length = strlen(prefix);
    while (length > 0 && prefix[length - 1] == '/')
        length--;
    TRY(check_prefix(prefix, length, error));
    const char *slash = length > 0 ? "/" : "";
    snprintf(address->bucket, sizeof address->bucket, "%.*s", (int)named, bucket);
    snprintf(address->prefix, sizeof address->prefix, "%.*s%s", (int)length, prefix, slash);
    snprintf(address->url, sizeof address->url, SCHEME "%.*s%s%.*s", (int)named, bucket, slash,
             (int)length, prefix);
    return OK;
}

/* An empty variable counts as one that is not set. */
static const char *variable(const char *name, const char *otherwise)
{
    const char *value = getenv(name);
    return value && *value ? value : otherwise;
}

/* The message leaves the value out, since a URL may hold a password. */
static status read_endpoint(struct address *address, struct error *error)
{
    const char *url = variable("AWS_ENDPOINT_URL", "");
    size_t scheme = strncmp(url, "https://", 8) == 0 ? 8 : strncmp(url, "http://", 7) == 0 ? 7 : 0;
    size_t length = scheme + strspn(url + scheme, ALPHANUMERIC ".-_:[]");
    if (scheme == 0 || length == scheme || url[scheme] == ':' || length > MAX_ENDPOINT ||
        url[length + strspn(url + length, "/")] != '\0')
        return FAIL(error, ERR_INVALID,
                    "--storage needs $AWS_ENDPOINT_URL, in the form https://HOST[:PORT] or "
                    "http://HOST[:PORT]");
    snprintf(address->endpoint, sizeof address->endpoint, "%.*s", (int)length, url);
    return OK;
}

status address_read_environment(struct address *address, struct error *error)
{
    TRY(read_endpoint(address, error));
    address->region = variable("AWS_REGION", "us-east-1");
    size_t length = strspn(address->region, ALPHANUMERIC ".-_");
    if (length > MAX_REGION || address->region[length] != '\0')
        return FAIL(error, ERR_INVALID, "$AWS_REGION takes a region's name, such as us-east-1");
    address->access_key = variable("AWS_ACCESS_KEY_ID", NULL);
    address->secret_key = variable("AWS_SECRET_ACCESS_KEY", NULL);
    if (!address->access_key || !address->secret_key)
        return FAIL(error, ERR_INVALID,
                    "--storage needs $AWS_ACCESS_KEY_ID and $AWS_SECRET_ACCESS_KEY");
    if (has_controls(address->access_key) || has_controls(address->secret_key))
        return FAIL(error, ERR_INVALID,
                    "$AWS_ACCESS_KEY_ID or $AWS_SECRET_ACCESS_KEY holds a line ending or another "
                    "control character; remove it");
    address->ca_file = variable("AWS_CA_BUNDLE", NULL);
    if (address->ca_file && access(address->ca_file, R_OK) != 0)
        return FAIL_ERRNO(error, ERR_INVALID, "cannot read %s, which $AWS_CA_BUNDLE names",
                          address->ca_file);
    return OK;
}

char *percent_encode(char *to, const char *text, const char *kept)
{
    for (; *text; text++)
        if (strchr(ALPHANUMERIC "-._~", *text) || strchr(kept, *text))
            *to++ = *text;
        else
            to += snprintf(to, sizeof "%00", "%%%02X", (uint8_t)*text);
    *to = '\0';
    return to;
}
