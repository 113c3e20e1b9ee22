#include "client/lib/table/secrecy.h"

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

void key_secret_from(struct key_secret *secret, const uint8_t output[VOPRF_OUTPUT_BYTES])
{
    memcpy(secret->key, output, sizeof secret->key);
    secret->hash = load32(output + sizeof secret->key);
}

void entry_seal(uint8_t *sealed, size_t body_size, const struct key_secret *secret)
{
    uint8_t *body = sealed + ENTRY_NONCE_BYTES;
    crypto_aead_chacha20poly1305_ietf_encrypt(body, NULL, body, body_size, NULL, 0, NULL, sealed,
                                              secret->key);
}

bool entry_unseal(uint8_t *body, const uint8_t *sealed, size_t size,
                  const struct key_secret *secret)
{
    return size >= ENTRY_OVERHEAD_BYTES &&
           crypto_aead_chacha20poly1305_ietf_decrypt(body, NULL, NULL, sealed + ENTRY_NONCE_BYTES,
                                                     size - ENTRY_NONCE_BYTES, NULL, 0, sealed,
                                                     secret->key) == 0;
}
