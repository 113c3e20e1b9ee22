#include "daemon/workers/broker_login.h"

#include <stdio.h>
#include <strings.h>

#include "common/base/bytes.h"
#include "common/base/scope.h"
#include "common/text/whole_text.h"

#define USUAL_PORT ":4222"

/* An nkey is base32 of a prefix, 32 bytes and a CRC. The prefix makes a user's public key start
 * with U, and its seed with SU. */
#define BASE32 "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567"
#define SEED_LETTERS 58
#define USER_PREFIX (20 << 3)
#define SEED_OF_USER_PREFIX ((18 << 3) | (USER_PREFIX >> 5))
#define JWT_HEADING "BEGIN NATS USER JWT"
#define JWT_LETTERS BASE32 "abcdefghijklmnopqrstuvwxyz0189-_."

static status parse_url(struct broker_urls *urls, const char *pasted, struct error *error)
{
    SCOPED(buffer_free) struct buffer word = {0};
    TRY(text_read_word(&word, pasted, error));
    const char *url = (const char *)word.data;
    bool tls = strncasecmp(url, "tls://", strlen("tls://")) == 0;
    if (!tls && strncasecmp(url, "nats://", strlen("nats://")) != 0)
        return FAIL(error, ERR_INVALID, "'%.300s' is not nats://HOST:PORT or tls://HOST:PORT", url);
    if (urls->count == MAX_BROKER_URLS)
        return FAIL(error, ERR_INVALID, "give at most %d URLs", MAX_BROKER_URLS);

    const char *host = strchr(url, ':') + strlen("://");
    size_t length = strlen(host);
    length -= length > 0 && host[length - 1] == '/';
    const char *colon = strrchr(host, ':');
    bool has_port = colon && !strchr(colon, ']');
    char text[2 * ENDPOINT_TEXT_BYTES];
    snprintf(text, sizeof text, "%.*s%s", (int)min64(length, ENDPOINT_TEXT_BYTES + 32), host,
             has_port ? "" : USUAL_PORT);
    struct endpoint *endpoint = &urls->endpoints[urls->count++];
    TRY(endpoint_parse(endpoint, text, error));
    urls->tls |= tls;
    return endpoint->port ? OK : FAIL(error, ERR_INVALID, "no broker listens on port 0");
}

status broker_urls_parse(struct broker_urls *urls, const char *text, struct error *error)
{
    *urls = (struct broker_urls){0};
    /* This comes before the text is split, since a password may hold a comma. */
    if (strchr(text, '@'))
        return FAIL(error, ERR_INVALID,
                    "--nats: a URL must hold no user, password or token, since anyone can read a "
                    "program's arguments; put them in a file, and give --nats-credentials");
    SCOPED(buffer_free) struct buffer copy = {0};
    TRY(buffer_append(&copy, text, strlen(text) + 1, error));
    for (char *rest = (char *)copy.data; rest;)
        if (parse_url(urls, strsep(&rest, ","), error) != OK)
            return FAIL(error, error->status, "--nats: %s", error->message);
    return OK;
}

/* CRC-16/XMODEM, with no table and no branch, since a seed goes through it. */
static unsigned crc16(const uint8_t *data, size_t size)
{
    unsigned crc = 0;
    for (size_t i = 0; i < size; i++) {
        crc ^= (unsigned)data[i] << 8;
        for (int bit = 0; bit < 8; bit++)
            crc = ((crc << 1) ^ (0x1021 & -(crc >> 15))) & 0xffff;
    }
    return crc;
}

static void decode_seed(uint8_t raw[SEED_LETTERS * 5 / 8], const char *letters)
{
    unsigned bits = 0, held = 0;
    for (size_t i = 0; i < SEED_LETTERS; i++) {
        unsigned letter = (unsigned char)letters[i];
        unsigned is_digit = -((letter - 'A') >> 31);
        bits = bits << 5 | ((letter - 'A' + (is_digit & ('A' - '2' + 26))) & 31);
        held += 5;
        if (held >= 8) {
            held -= 8;
            *raw++ = (uint8_t)(bits >> held);
        }
    }
}

static void encode_public_key(char text[NKEY_TEXT_BYTES], const uint8_t *key)
{
    uint8_t raw[1 + crypto_sign_PUBLICKEYBYTES + 2] = {USER_PREFIX};
    memcpy(raw + 1, key, crypto_sign_PUBLICKEYBYTES);
    unsigned crc = crc16(raw, sizeof raw - 2), bits = 0, held = 0;
    raw[sizeof raw - 2] = (uint8_t)crc;
    raw[sizeof raw - 1] = (uint8_t)(crc >> 8);
    for (size_t i = 0; i < sizeof raw; i++) {
        bits = bits << 8 | raw[i];
        for (held += 8; held >= 5; held -= 5)
            *text++ = BASE32[bits >> (held - 5) & 31];
    }
    *text = '\0';
}

/* A seed that lost or gained a few letters must be refused, and not sent off as a token. */
static bool resembles_seed(const char *line)
{
    size_t length = strlen(line);
    return line[0] == 'S' && length >= SEED_LETTERS - 8 && length <= SEED_LETTERS + 8 &&
           strchr("UAONC", line[1]) && strspn(line, BASE32 "0189") == length;
}

static status take_seed(struct credentials *credentials, const char *line, const char *name,
                        struct error *error)
{
    if (line[1] != 'U')
        return FAIL(error, ERR_INVALID, "the seed in %s is not a user's, which starts with SU",
                    name);
    uint8_t raw[SEED_LETTERS * 5 / 8] = {0}, key[crypto_sign_PUBLICKEYBYTES];
    if (strlen(line) == SEED_LETTERS && strspn(line, BASE32) == SEED_LETTERS)
        decode_seed(raw, line);
    unsigned crc = raw[sizeof raw - 2] | (unsigned)raw[sizeof raw - 1] << 8;
    bool sound = raw[0] == SEED_OF_USER_PREFIX && crc == crc16(raw, sizeof raw - 2);
    crypto_sign_seed_keypair(key, credentials->signing_key, raw + 2);
    sodium_memzero(raw, sizeof raw);
    encode_public_key(credentials->nkey, key);
    return sound ? OK : FAIL(error, ERR_INVALID, "the seed in %s is damaged; copy it again", name);
}

/* The next line that is not blank, without the spaces around it, or NULL. */
static char *next_line(char **rest)
{
    while (*rest) {
        char *line = strsep(rest, "\n");
        line += strspn(line, " \t");
        size_t length = strlen(line);
        while (length > 0 && (line[length - 1] == ' ' || line[length - 1] == '\t'))
            line[--length] = '\0';
        if (length > 0)
            return line;
    }
    return NULL;
}

static status escape(struct buffer *json, const char *text, const char *name, struct error *error)
{
    for (; *text; text++) {
        if ((unsigned char)*text < ' ')
            return FAIL(error, ERR_INVALID, "%s holds a tab or another control character", name);
        if (*text == '"' || *text == '\\')
            TRY(buffer_append(json, "\\", 1, error));
        TRY(buffer_append(json, text, 1, error));
    }
    return buffer_append(json, "", 1, error);
}

/* Leaves the kind as it is if the text has neither a seed nor a JWT's heading. */
static status parse_keys(struct credentials *credentials, char *rest, const char *name,
                         struct error *error)
{
    bool has_heading = false, in_jwt = false, has_seed = false;
    for (const char *line; (line = next_line(&rest));) {
        /* Mail may have folded the JWT, so it runs up to the next line of other text. */
        in_jwt = in_jwt && strspn(line, JWT_LETTERS) == strlen(line);
        bool is_heading = strstr(line, JWT_HEADING), is_seed = !in_jwt && resembles_seed(line);
        if ((is_heading && has_heading) || (is_seed && has_seed))
            return FAIL(error, ERR_INVALID, "%s holds more than one user's keys", name);
        if (in_jwt)
            TRY(buffer_append(&credentials->secret, line, strlen(line), error));
        if (is_seed)
            TRY(take_seed(credentials, line, name, error));
        has_seed |= is_seed;
        has_heading |= is_heading;
        in_jwt |= is_heading;
    }
    if (has_heading && (!has_seed || credentials->secret.size == 0))
        return FAIL(error, ERR_INVALID, "%s lacks the user's %s; copy the whole .creds file", name,
                    has_seed ? "JWT" : "seed");
    if (has_seed)
        credentials->kind = has_heading ? CREDENTIAL_JWT : CREDENTIAL_NKEY;
    return has_heading ? buffer_append(&credentials->secret, "", 1, error) : OK;
}

static status parse_word(struct credentials *credentials, char *rest, const char *name,
                         struct error *error)
{
    char *line = next_line(&rest);
    if (!line || next_line(&rest))
        return FAIL(error, ERR_INVALID,
                    "%s must be a .creds file, or one line: an nkey seed, USER:PASSWORD or a token",
                    name);
    char *colon = strchr(line, ':');
    credentials->kind = colon ? CREDENTIAL_PASSWORD : CREDENTIAL_TOKEN;
    if (!colon)
        return escape(&credentials->secret, line, name, error);
    if (colon == line || !colon[1])
        return FAIL(error, ERR_INVALID, "%s lacks the %s of USER:PASSWORD", name,
                    colon == line ? "user" : "password");
    *colon = '\0';
    TRY(escape(&credentials->user, line, name, error));
    return escape(&credentials->secret, colon + 1, name, error);
}

status credentials_parse(struct credentials *credentials, const void *data, size_t size,
                         const char *name, struct error *error)
{
    SCOPED(buffer_free) struct buffer text = {0};
    TRY(text_read_ascii(&text, data, size, name, error));
    TRY(parse_keys(credentials, (char *)text.data, name, error));
    if (credentials->kind != CREDENTIAL_NONE)
        return OK;
    /* A password may hold any character, so the text is read again with none of them replaced. */
    bool guessed;
    TRY(text_read(&text, data, size, name, &guessed, error));
    return parse_word(credentials, (char *)text.data, name, error);
}

void credentials_wipe(struct credentials *credentials)
{
    buffer_free(&credentials->user);
    buffer_free(&credentials->secret);
    sodium_memzero(credentials, sizeof *credentials);
}
