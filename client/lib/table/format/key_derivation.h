/* What publisher and reader both derive from a normalised key: the hash that places its entries
 * and, in a symmetric table, the secret that seals them. */
#pragma once

#include "client/lib/table/format/journal.h"
#include "client/lib/table/format/manifest.h"

#define BLINDABLE_BYTES 32

struct key_secret {
    uint32_t hash;
    uint8_t key[32]; /* set only in a symmetric table */
};

/* The hash of a key in a table that is not symmetric. */
uint32_t key_hash(const uint8_t salt[SALT_BYTES], const struct buffer *key);
/* The VOPRF's input for a key of a symmetric table. It depends on the salt, so that an evaluation
 * opens the key's entries only until the table is published again. */
void key_blindable(uint8_t input[BLINDABLE_BYTES], const uint8_t salt[SALT_BYTES],
                   const struct buffer *key);
/* The tag by which a journal names a key. It is of the secret in a symmetric table, where `key` is
 * NULL, and otherwise of the key. */
void key_tag(uint8_t tag[TAG_BYTES], const uint8_t salt[SALT_BYTES], const struct buffer *key,
             const struct key_secret *secret);
/* Splits the VOPRF's output for that input into the key's hash and its secret. */
void key_secret_from(struct key_secret *secret, const uint8_t output[VOPRF_OUTPUT_BYTES]);
