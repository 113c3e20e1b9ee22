#include "client/lib/table/format/descriptor.h"

#include <stdio.h>

#include <sodium.h>

#include "common/base/scope.h"
#include "common/text/whole_text.h"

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

/* Undoes quoted-printable, in which a saved e-mail writes = as =3D, and ends wrapped lines in =. */
static void unescape_mail(char *text)
{
    char *to = text;
    for (const char *at = text; *at; at++) {
        uint8_t byte;
        if (at[0] == '=' && at[1] == '\n') {
            at++;
        } else if (at[0] == '=' && strnlen(at, 3) == 3 &&
                   sodium_hex2bin(&byte, 1, at + 1, 2, NULL, NULL, NULL) == 0) {
            *to++ = (char)(byte > ' ' && byte <= '~' ? byte : ' ');
            at += 2;
        } else {
            *to++ = *at;
        }
    }
    *to = '\0';
}

/* Removes what mail puts inside a long line, and no descriptor holds: white space, the marks of
 * quoting, and the link that Outlook adds after anything with an @ in it. */
static void squeeze(char *text)
{
    char *to = text;
    bool in_link = false;
    for (const char *at = text; *at; at++) {
        in_link = strncmp(at, "<mailto:", 8) == 0 || (in_link && *at != '>');
        if (!in_link && !strchr(" \n>|", *at))
            *to++ = *at;
    }
    *to = '\0';
}

/* Finds the next prefix that has a format and a comma after it, and so is no mere mention. */
static char *find_descriptor(char *text)
{
    while ((text = strcasestr(text, DESCRIPTOR_PREFIX))) {
        char *format = text + strlen(DESCRIPTOR_PREFIX);
        size_t digits = strspn(format, "0123456789");
        if (digits > 0 && format[digits] == ',')
            return text;
        text = format;
    }
    return NULL;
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

/* Takes the keys of a plain or a symmetric table from the start of `text`. Their length and their
 * checksum show where they end, so anything may follow. */
static bool parse_keys(struct descriptor *descriptor, const char *text, bool symmetric)
{
    uint8_t keys[MAX_KEYS_BYTES] = {0}, check[CHECK_BYTES];
    size_t size = PLAIN_KEYS_BYTES + (symmetric ? VOPRF_ELEMENT_BYTES : 0);
    size_t length = divide_up(4 * (size + CHECK_BYTES), 3);
    if (strnlen(text, length) < length ||
        sodium_base642bin(keys, sizeof keys, text, length, NULL, NULL, NULL, BASE64) != 0)
        return false;
    checksum(check, keys, size);
    if (memcmp(check, keys + size, CHECK_BYTES) != 0)
        return false;
    descriptor->symmetric = symmetric;
    memcpy(descriptor->id, keys, ID_BYTES);
    memcpy(descriptor->signing_key, keys + ID_BYTES, KEY_BYTES);
    memcpy(descriptor->voprf_public_key, keys + PLAIN_KEYS_BYTES, size - PLAIN_KEYS_BYTES);
    return true;
}

static status parse_fields(struct descriptor *descriptor, char *rest, struct error *error)
{
    bool sound = parse_number(take(&rest, "collude="), &descriptor->collude);
    for (const char *url; (url = take(&rest, "server="));)
        TRY(server_append(descriptor->servers, &descriptor->server_count, url, error));
    const char *keys = take(&rest, "keys=");
    if (!sound || !keys ||
        !(parse_keys(descriptor, keys, true) || parse_keys(descriptor, keys, false)))
        return FAIL(error, ERR_INVALID, "it was cut short or altered");
    if (take(&rest, "server=") || take(&rest, "collude="))
        return FAIL(error, ERR_INVALID, "a field was added after its keys, which must come last");
    if (descriptor->collude >= descriptor->server_count)
        return FAIL(error, ERR_INVALID, "it lists too few daemons");
    return OK;
}

/* Parses what follows the prefix, and cuts it up. */
static status parse(struct descriptor *descriptor, char *rest, struct error *error)
{
    unsigned format = 0;
    memset(descriptor, 0, sizeof *descriptor);
    if (!parse_number(take(&rest, ""), &format) || format == 0)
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

status descriptor_decode(struct descriptor *descriptor, const uint8_t *data, size_t size,
                         struct error *error)
{
    SCOPED(buffer_free) struct buffer text = {0};
    SCOPED(buffer_free) struct buffer first = {0};
    SCOPED(buffer_free) struct buffer later = {0};
    TRY(text_read_ascii(&text, data, size, "it", error));
    char *all = (char *)text.data;
    if (strstr(all, "collude=3D") || strstr(all, "server=3D"))
        unescape_mail(all);
    squeeze(all);

    char *at = find_descriptor(all);
    if (!at)
        return parse(descriptor, (char *)take(&all, DESCRIPTOR_PREFIX), error);
    /* A reply may quote an earlier descriptor, and nothing shows which one is meant. */
    while (at) {
        char *fields = at + strlen(DESCRIPTOR_PREFIX);
        if ((at = find_descriptor(fields)))
            *at = '\0';
        TRY(parse(descriptor, fields, error));
        TRY(descriptor_encode(descriptor, first.size ? &later : &first, error));
        if (later.size && strcmp((char *)first.data, (char *)later.data) != 0)
            return FAIL(error, ERR_INVALID,
                        "it holds two descriptors that differ; keep only the one that you mean");
    }
    return OK;
}
