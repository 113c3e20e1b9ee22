#include "client/lib/table/format/key_derivation.h"

#include <sodium.h>

uint32_t key_hash(const uint8_t salt[SALT_BYTES], const struct buffer *key)
{
    uint8_t hash[crypto_shorthash_BYTES];
    crypto_shorthash(hash, key->size ? key->data : (const uint8_t *)"", key->size, salt);
    return load32(hash);
}

void key_blindable(uint8_t input[BLINDABLE_BYTES], const uint8_t salt[SALT_BYTES],
                   const struct buffer *key)
{
    crypto_generichash(input, BLINDABLE_BYTES, key->data, key->size, salt, SALT_BYTES);
}

void key_tag(uint8_t tag[TAG_BYTES], const uint8_t salt[SALT_BYTES], const struct buffer *key,
             const struct key_secret *secret)
{
    crypto_generichash(tag, TAG_BYTES, key ? key->data : secret->key,
                       key ? key->size : sizeof secret->key, salt, SALT_BYTES);
}

void key_secret_from(struct key_secret *secret, const uint8_t output[VOPRF_OUTPUT_BYTES])
{
    memcpy(secret->key, output, sizeof secret->key);
    secret->hash = load32(output + sizeof secret->key);
}
