#include "client/lib/table/format/descriptor.h"

#include <stdio.h>

#include <sodium.h>

#include "common/base/scope.h"

#define FORMAT 1
#define BASE64 sodium_base64_VARIANT_URLSAFE_NO_PADDING
/* Without a checksum, a slip in copying a key would make every daemon look like a liar. */
#define CHECK_BYTES 4
#define PLAIN_KEYS_BYTES (ID_BYTES + KEY_BYTES)
#define MAX_KEYS_BYTES (PLAIN_KEYS_BYTES + VOPRF_ELEMENT_BYTES + CHECK_BYTES)

status server_append(struct url servers[MAX_SERVERS], unsigned *count, const char *url,
                     struct error *error)
{
    if (*count == MAX_SERVERS)
        return FAIL(error, ERR_INVALID, "it lists more than %d daemons", MAX_SERVERS);
    /* Refuse control characters before url_parse does, since its message would repeat them. */
    for (const char *at = url; *at; at++)
        if (*at <= ' ' || *at > '~')
            return FAIL(error, ERR_INVALID, "a daemon's URL has a character that no URL has");
    struct url *next = &servers[*count];
    TRY(url_parse(next, url, error));
    if (url_find(servers, *count, next->key) >= 0)
        return FAIL(error, ERR_INVALID, "it lists the daemon %s twice", next->text);
    ++*count;
    return OK;
}

static void checksum(uint8_t check[CHECK_BYTES], const uint8_t *keys, size_t size)
{
    uint8_t hash[crypto_hash_sha256_BYTES];
    crypto_hash_sha256(hash, keys, size);
    memcpy(check, hash, CHECK_BYTES);
}

static status append_field(struct buffer *text, const char *name, const char *value,
                           struct error *error)
{
    TRY(buffer_append(text, name, strlen(name), error));
    return buffer_append(text, value, strlen(value), error);
}

status descriptor_encode(const struct descriptor *descriptor, struct buffer *text,
                         struct error *error)
{
    char value[sodium_base64_ENCODED_LEN(MAX_KEYS_BYTES, BASE64)];
    text->size = 0;
    snprintf(value, sizeof value, "%d,collude=%u", FORMAT, descriptor->collude);
    TRY(append_field(text, DESCRIPTOR_PREFIX, value, error));
    for (unsigned i = 0; i < descriptor->server_count; i++)
        TRY(append_field(text, ",server=", descriptor->servers[i].text, error));

    uint8_t keys[MAX_KEYS_BYTES];
    size_t size = PLAIN_KEYS_BYTES + (descriptor->symmetric ? VOPRF_ELEMENT_BYTES : 0);
    memcpy(keys, descriptor->id, ID_BYTES);
    memcpy(keys + ID_BYTES, descriptor->signing_key, KEY_BYTES);
    memcpy(keys + PLAIN_KEYS_BYTES, descriptor->voprf_public_key, VOPRF_ELEMENT_BYTES);
    checksum(keys + size, keys, size);
    sodium_bin2base64(value, sizeof value, keys, size + CHECK_BYTES, BASE64);
    TRY(append_field(text, ",keys=", value, error));
    return buffer_append(text, "", 1, error);
}

/* Copies the text without white space, a byte-order mark or the zeros of UTF-16, which editors and
 * shells may have added, and ends it with a NUL. */
static status tidy(struct buffer *text, const uint8_t *data, size_t size, struct error *error)
{
    size_t at = 0;
    if (size >= 3 && memcmp(data, "\xef\xbb\xbf", 3) == 0)
        at = 3;
    else if (size >= 2 && (memcmp(data, "\xff\xfe", 2) == 0 || memcmp(data, "\xfe\xff", 2) == 0))
        at = 2;
    TRY(buffer_reserve(text, size + 1, error));
    for (; at < size; at++)
        if (data[at] != 0 && !strchr(" \t\r\n", data[at]))
            text->data[text->size++] = data[at];
    text->data[text->size] = 0;
    return OK;
}

/* Takes the next field if it starts with `name`, and returns the rest of it. */
static const char *take(char **rest, const char *name)
{
    if (!*rest || strncmp(*rest, name, strlen(name)) != 0)
        return NULL;
    return strsep(rest, ",") + strlen(name);
}

static bool parse_number(const char *text, unsigned *number)
{
    if (!text || !*text || strlen(text) > 6 || text[strspn(text, "0123456789")])
        return false;
    *number = (unsigned)strtoul(text, NULL, 10);
    return true;
}

static bool parse_keys(struct descriptor *descriptor, const char *text)
{
    uint8_t keys[MAX_KEYS_BYTES] = {0}, check[CHECK_BYTES];
    size_t size = 0;
    if (!text ||
        sodium_base642bin(keys, sizeof keys, text, strlen(text), NULL, &size, NULL, BASE64) != 0)
        return false;
    descriptor->symmetric = size == MAX_KEYS_BYTES;
    if (!descriptor->symmetric && size != PLAIN_KEYS_BYTES + CHECK_BYTES)
        return false;
    memcpy(descriptor->id, keys, ID_BYTES);
    memcpy(descriptor->signing_key, keys + ID_BYTES, KEY_BYTES);
    if (descriptor->symmetric)
        memcpy(descriptor->voprf_public_key, keys + PLAIN_KEYS_BYTES, VOPRF_ELEMENT_BYTES);
    checksum(check, keys, size - CHECK_BYTES);
    return memcmp(check, keys + size - CHECK_BYTES, CHECK_BYTES) == 0;
}

static status parse_fields(struct descriptor *descriptor, char *rest, struct error *error)
{
    bool sound = parse_number(take(&rest, "collude="), &descriptor->collude);
    for (const char *url; (url = take(&rest, "server="));)
        TRY(server_append(descriptor->servers, &descriptor->server_count, url, error));
    if (!sound || !parse_keys(descriptor, take(&rest, "keys=")) || rest)
        return FAIL(error, ERR_INVALID, "it was cut short or altered");
    if (descriptor->collude >= descriptor->server_count)
        return FAIL(error, ERR_INVALID, "it lists too few daemons");
    return OK;
}

status descriptor_decode(struct descriptor *descriptor, const uint8_t *data, size_t size,
                         struct error *error)
{
    SCOPED(buffer_free) struct buffer text = {0};
    memset(descriptor, 0, sizeof *descriptor);
    TRY(tidy(&text, data, size, error));
    char *rest = (char *)text.data;
    unsigned format = 0;
    if (!parse_number(take(&rest, DESCRIPTOR_PREFIX), &format) || format == 0)
        return FAIL(error, ERR_INVALID,
                    "this is not a table's descriptor; `ismr share TABLE` prints one");
    if (format > FORMAT)
        return FAIL(error, ERR_INVALID, "the descriptor has the newer format %u; upgrade ismr",
                    format);
    if (parse_fields(descriptor, rest, error) != OK)
        return FAIL(error, ERR_INVALID, "the descriptor is damaged: %s; get it again",
                    error->message);
    return OK;
}
