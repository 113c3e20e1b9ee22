/* What the connections of one client or daemon share: its certificate and its TLS 1.3 settings. */
#pragma once

#include <openssl/types.h>
#include <stdbool.h>

#include "common/net/identity.h"

struct tls;

/* A NULL `identity` is anonymous, which only a client may be. It is copied. */
MUST_USE status tls_open(struct tls **tls, const struct identity *identity, struct error *error);
/* Call it only after closing every channel that uses `tls`. Accepts NULL. */
void tls_close(struct tls *tls);

/* The peer of one session. */
struct tls_peer {
    bool pinned;  /* `key` is the only one to accept */
    bool refused; /* it showed a key other than the pinned one */
    bool known;   /* it showed `key`; that is proof only once the handshake is done */
    uint8_t key[KEY_BYTES];
};

/* A client's session if `peer` is pinned, or else a server's. `peer` must outlast it. Returns NULL
 * if memory ran out. */
SSL *tls_session(struct tls *tls, struct tls_peer *peer);
/* The name of the key exchange that a finished handshake used. The text is static. */
const char *tls_group(SSL *ssl);
