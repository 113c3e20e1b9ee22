#include "common/ue/wrapper.h"

#include <openssl/evp.h>
#include <openssl/modes.h>

#include "common/base/bytes.h"
#include "common/base/openssl.h"

#define BLOCK_BYTES 16

/* OpenSSL 3.0's ready-made wrap mode runs on its table-driven AES, even where the processor has
 * AES instructions. So its generic wrap is given the ECB cipher, which does use them. */
status wrapper_open(struct wrapper *wrapper, const uint8_t *key, enum wrapper_direction direction,
                    struct error *error)
{
    wrapper->failed = false;
    wrapper->cipher = openssl_cipher("AES-256-ECB", key, direction == WRAPPER_WRAPS);
    return wrapper->cipher ? OK : FAIL_MEMORY(error);
}

void wrapper_close(struct wrapper *wrapper)
{
    EVP_CIPHER_CTX_free(wrapper->cipher);
    wrapper->cipher = NULL;
}

static void one_block(const uint8_t in[BLOCK_BYTES], uint8_t out[BLOCK_BYTES], const void *context)
{
    struct wrapper *wrapper = (struct wrapper *)context;
    wrapper->failed |= EVP_Cipher(wrapper->cipher, out, in, BLOCK_BYTES) <= 0;
}

bool nonce_wrap(struct wrapper *wrapper, uint8_t *wrapped, const uint8_t *nonce)
{
    size_t size = CRYPTO_128_wrap(wrapper, NULL, wrapped, nonce, NONCE_BYTES, one_block);
    return size == WRAPPED_BYTES && !wrapper->failed;
}

bool nonce_unwrap(struct wrapper *wrapper, uint8_t *nonce, const uint8_t *wrapped)
{
    size_t size = CRYPTO_128_unwrap(wrapper, NULL, nonce, wrapped, WRAPPED_BYTES, one_block);
    return size == NONCE_BYTES && !wrapper->failed;
}
