/* The key wrap of RFC 3394, for the blmr scheme's nonces. It is deterministic. Only opening
 * allocates. It is safe to close a struct of zeros, and one that failed to open must be closed.
 * Closing wipes the key. */
#pragma once

#include "common/ring/keystream.h"

#define WRAPPED_BYTES 32

struct wrapper {
    EVP_CIPHER_CTX *cipher;
    bool failed;
};

enum wrapper_direction {
    WRAPPER_UNWRAPS,
    WRAPPER_WRAPS
};

MUST_USE status wrapper_open(struct wrapper *wrapper, const uint8_t *key,
                             enum wrapper_direction direction, struct error *error);
void wrapper_close(struct wrapper *wrapper);
MUST_USE bool nonce_wrap(struct wrapper *wrapper, uint8_t *wrapped, const uint8_t *nonce);
/* False if `wrapped` was not made under this key. */
MUST_USE bool nonce_unwrap(struct wrapper *wrapper, uint8_t *nonce, const uint8_t *wrapped);
