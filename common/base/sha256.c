#include "common/base/sha256.h"

/* OpenSSL's older interface needs no context, allocates nothing and cannot fail, which suits the
 * many short inputs here. libsodium's SHA-256 has no vector kernel, so it is used only where
 * OpenSSL lacks that interface. */
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/sha.h>
#include <sodium.h>

void sha256(uint8_t hash[SHA256_BYTES], const void *data, size_t size)
{
#ifdef OPENSSL_NO_DEPRECATED_3_0
    crypto_hash_sha256(hash, data, size);
#else
    SHA256_CTX state;
    SHA256_Init(&state);
    SHA256_Update(&state, data, size);
    SHA256_Final(hash, &state);
    sodium_memzero(&state, sizeof state);
#endif
}
