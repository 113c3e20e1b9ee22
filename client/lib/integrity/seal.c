#include "client/lib/integrity/seal.h"

#include <stdlib.h>

#include <openssl/evp.h>
#include <sodium.h>

#include "common/base/openssl.h"

enum {
    SEED_BYTES = 16,
    STAMP_AT = 16,
    LENGTH_AT = 24,
    TAG_BYTES = 16
};

struct seal {
    uint8_t mac_key[32], id[ID_BYTES];
    size_t plain_bytes;
    EVP_MAC_CTX *poly1305; /* OpenSSL's, which has the wider kernels */
};

status seal_open(struct seal **seal, const uint8_t mac_key[32], const uint8_t id[ID_BYTES],
                 size_t plain_bytes, struct error *error)
{
    struct seal *made = *seal = calloc(1, sizeof *made);
    if (!made)
        return FAIL_MEMORY(error);
    memcpy(made->mac_key, mac_key, sizeof made->mac_key);
    memcpy(made->id, id, ID_BYTES);
    made->plain_bytes = plain_bytes;
    EVP_MAC *mac = EVP_MAC_fetch(openssl_context(), "POLY1305", NULL);
    made->poly1305 = mac ? EVP_MAC_CTX_new(mac) : NULL;
    EVP_MAC_free(mac);
    return made->poly1305 ? OK : FAIL(error, ERR_UNAVAILABLE, "OpenSSL cannot provide Poly1305");
}

void seal_close(struct seal *seal)
{
    if (!seal)
        return;
    EVP_MAC_CTX_free(seal->poly1305);
    sodium_memzero(seal, sizeof *seal);
    free(seal);
}

static status compute_tag(struct seal *seal, uint8_t tag[TAG_BYTES], const uint8_t *plain,
                          uint64_t index, struct error *error)
{
    uint8_t context[SEED_BYTES + ID_BYTES + 8], key[32];
    memcpy(context, plain, SEED_BYTES);
    memcpy(context + SEED_BYTES, seal->id, ID_BYTES);
    store64(context + SEED_BYTES + ID_BYTES, index);
    crypto_generichash(key, sizeof key, context, sizeof context, seal->mac_key,
                       sizeof seal->mac_key);

    size_t written;
    bool done = EVP_MAC_init(seal->poly1305, key, sizeof key, NULL) &&
                EVP_MAC_update(seal->poly1305, plain, seal->plain_bytes - TAG_BYTES) &&
                EVP_MAC_final(seal->poly1305, tag, &written, TAG_BYTES);
    sodium_memzero(key, sizeof key);
    sodium_memzero(context, sizeof context);
    return done ? OK : FAIL(error, ERR_UNAVAILABLE, "OpenSSL failed to compute Poly1305");
}

status seal_apply(struct seal *seal, uint8_t *plain, uint64_t index, uint64_t stamp, size_t length,
                  struct error *error)
{
    randombytes_buf(plain, SEED_BYTES);
    store64(plain + STAMP_AT, stamp);
    store32(plain + LENGTH_AT, (uint32_t)length);
    memset(plain + SEAL_HEADER_BYTES + length, 0, seal->plain_bytes - SEAL_BYTES - length);
    return compute_tag(seal, plain + seal->plain_bytes - TAG_BYTES, plain, index, error);
}

status seal_check(struct seal *seal, const uint8_t *plain, uint64_t index, struct error *error)
{
    uint8_t tag[TAG_BYTES];
    TRY(compute_tag(seal, tag, plain, index, error));
    bool authentic = crypto_verify_16(tag, plain + seal->plain_bytes - TAG_BYTES) == 0;
    sodium_memzero(tag, sizeof tag);
    return authentic && seal_length(plain) <= seal->plain_bytes - SEAL_BYTES ? OK : ERR_CORRUPT;
}

uint64_t seal_stamp(const uint8_t *plain)
{
    return load64(plain + STAMP_AT);
}

size_t seal_length(const uint8_t *plain)
{
    return load32(plain + LENGTH_AT);
}
