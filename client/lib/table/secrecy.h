/* What a key leads to: the hash that places its entries and, in a symmetric table, their secret. */
#pragma once

#include "client/lib/table/manifest.h"

#define BLINDABLE_BYTES 32
#define ENTRY_OVERHEAD_BYTES 28 /* what sealing adds to a body */

struct key_secret {
    uint32_t hash;
    uint8_t key[32]; /* symmetric tables alone */
};

/* `key` is normalised, here and below. */
uint32_t key_hash(const uint8_t salt[SALT_BYTES], const struct buffer *key);
/* The VOPRF's input for a key. With the salt in it, an evaluation opens one version alone. */
void key_blindable(uint8_t input[BLINDABLE_BYTES], const uint8_t salt[SALT_BYTES],
                   const struct buffer *key);
void key_secret_from(struct key_secret *secret, const uint8_t output[VOPRF_OUTPUT_BYTES]);

#define ENTRY_NONCE_BYTES 12
/* Seals in place. `sealed` holds a random nonce, the body, and room for the rest. */
void entry_seal(uint8_t *sealed, size_t body_size, const struct key_secret *secret);
/* Whether the entry is of this key. If so, `body` receives `size` less ENTRY_OVERHEAD_BYTES. */
MUST_USE bool entry_unseal(uint8_t *body, const uint8_t *sealed, size_t size,
                           const struct key_secret *secret);
