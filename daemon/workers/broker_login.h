/* Where the brokers are, and what to show them: the contents of --nats and --nats-credentials. No
 * message from here quotes a secret. */
#pragma once

#include <sodium.h>

#include "common/base/buffer.h"
#include "common/net/url.h"

#define MAX_BROKER_URLS 8
#define NKEY_TEXT_BYTES 57

struct broker_urls {
    struct endpoint endpoints[MAX_BROKER_URLS];
    unsigned count;
    bool tls; /* some URL asks for it, and then it holds for all */
};

/* Takes nats://HOST[:PORT] and tls://HOST[:PORT], with commas between them. */
MUST_USE status broker_urls_parse(struct broker_urls *urls, const char *text, struct error *error);

enum credential_kind {
    CREDENTIAL_NONE,
    CREDENTIAL_TOKEN,
    CREDENTIAL_PASSWORD,
    CREDENTIAL_NKEY,
    CREDENTIAL_JWT
};

/* All zeros is no credentials. Each buffer that is in use ends in a NUL. */
struct credentials {
    enum credential_kind kind;
    /* A user, and a password, a token or a JWT. Each is escaped as the inside of a JSON string,
     * because the NATS library pastes it into one as it is. */
    struct buffer user, secret;
    /* For an nkey and for a JWT. */
    uint8_t signing_key[crypto_sign_SECRETKEYBYTES];
    char nkey[NKEY_TEXT_BYTES];
};

/* Takes the bytes of a file, which holds one of these:
 * - a user's JWT and seed, as in a .creds file;
 * - a user's nkey seed, on a line of its own;
 * - one line, which is USER:PASSWORD if it has a colon, and otherwise a token.
 * `credentials` starts as zeros, and is wiped even after a failure. `name` is for messages. */
MUST_USE status credentials_parse(struct credentials *credentials, const void *data, size_t size,
                                  const char *name, struct error *error);
void credentials_wipe(struct credentials *credentials);
