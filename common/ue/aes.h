/* The two uses of AES-256 in the blmr scheme, on OpenSSL's block cipher. Only opening allocates. It
 * is safe to close a struct of zeros, and one that failed to open must be closed. Closing wipes the
 * key. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <openssl/types.h>

#include "common/base/error.h"

#define AES_KEY_BYTES 32
#define NONCE_BYTES 24
#define WRAPPED_BYTES 32

struct keystream {
    EVP_CIPHER_CTX *cipher;
};

MUST_USE status keystream_open(struct keystream *keystream, struct error *error);
void keystream_close(struct keystream *keystream);
/* The first `size` bytes, at most KEYSTREAM_MAX_BYTES, of counter mode. A counter block is
 * `stream` in little-endian order, and then a big-endian 64-bit count from 0. */
#define KEYSTREAM_MAX_BYTES 12288
MUST_USE bool keystream_read(struct keystream *keystream, uint8_t *out, size_t size,
                             const uint8_t *key, uint64_t stream);

/* The key wrap of RFC 3394. It is deterministic. */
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
