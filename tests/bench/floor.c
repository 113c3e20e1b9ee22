/* floor BYTES: prints the seconds that all processors together need for the computing in a put, a
 * get and a rotation of that much data under blmr: the scheme, the hashes and both ends of TLS. It
 * all stays in the processors' caches, so no program could do with less. */
#include <openssl/evp.h>
#include <sodium.h>
#include <stdio.h>
#include <uv.h>

#include "common/base/bytes.h"
#include "common/base/openssl.h"
#include "common/base/parallel.h"
#include "common/base/sha256.h"
#include "common/ue/ue.h"

#define PLAIN_BYTES (16 * KIB)
#define CIPHER_ROOM (32 * KIB)
#define SLOTS_A_TASK 2048

enum work {
    PUT,
    GET,
    ROTATE
};

static const struct ue_scheme *scheme;
static uint8_t key[UE_MAX_KEY_BYTES], token[16 * KIB];

static void require(bool condition)
{
    if (!condition)
        abort();
}

/* With NULL `out`, this is the GMAC of a checksum. */
static void gcm(EVP_CIPHER_CTX *cipher, uint8_t *out, const uint8_t *in, size_t size)
{
    uint8_t nonce[12] = {0}, rest[16];
    int length;
    require(EVP_EncryptInit_ex(cipher, NULL, NULL, NULL, nonce) &&
            EVP_EncryptUpdate(cipher, out, &length, in, (int)size) &&
            EVP_EncryptFinal_ex(cipher, rest, &length));
}

static void run_task(void *context, unsigned worker, size_t index)
{
    (void)worker, (void)index;
    enum work work = *(enum work *)context;
    uint8_t plain[PLAIN_BYTES] = {0}, slot[CIPHER_ROOM], out[CIPHER_ROOM], hash[SHA256_BYTES];
    size_t size = scheme->cipher_bytes(PLAIN_BYTES), written;
    struct error error;
    struct ue_state *keyed = NULL, *updater = NULL;
    EVP_CIPHER_CTX *cipher = openssl_cipher("AES-256-GCM", key, true);
    EVP_CIPHER_CTX *tls = openssl_cipher("AES-128-GCM", key, true);
    EVP_MAC *mac = EVP_MAC_fetch(openssl_context(), "POLY1305", NULL);
    EVP_MAC_CTX *poly1305 = mac ? EVP_MAC_CTX_new(mac) : NULL;
    require(cipher && tls && poly1305 && scheme->open_key(&keyed, key, &error) == OK &&
            scheme->open_token(&updater, token, &error) == OK &&
            scheme->encrypt(keyed, slot, plain, PLAIN_BYTES, &error) == OK);
    for (size_t i = 0; i < SLOTS_A_TASK; i++) {
        gcm(cipher, NULL, slot, size);
        if (work == ROTATE) {
            require(scheme->update(updater, out, slot, PLAIN_BYTES, i));
            gcm(cipher, NULL, out, size);
            continue;
        }
        require(work == PUT ? scheme->encrypt(keyed, slot, plain, PLAIN_BYTES, &error) == OK
                            : scheme->decrypt(keyed, plain, slot, PLAIN_BYTES, 1) == UE_SOUND);
        require(EVP_MAC_init(poly1305, key, 32, NULL) &&
                EVP_MAC_update(poly1305, plain, PLAIN_BYTES) &&
                EVP_MAC_final(poly1305, hash, &written, sizeof hash));
        sha256(hash, plain, PLAIN_BYTES);
        gcm(tls, out, slot, size);
        gcm(tls, out, slot, size);
    }
    scheme->close(keyed);
    scheme->close(updater);
    EVP_MAC_CTX_free(poly1305);
    EVP_MAC_free(mac);
    EVP_CIPHER_CTX_free(tls);
    EVP_CIPHER_CTX_free(cipher);
}

int main(int argc, char **argv)
{
    uint8_t next_key[UE_MAX_KEY_BYTES];
    struct error error;
    require(argc == 2 && sodium_init() >= 0);
    scheme = ue_scheme_by_name("blmr");
    scheme->generate_key(key);
    scheme->generate_key(next_key);
    require(scheme->token_bytes <= sizeof token &&
            scheme->generate_token(token, key, next_key, &error) == OK);
    size_t tasks = 4 * (size_t)parallel_workers();
    double share = strtod(argv[1], NULL) / (double)(tasks * SLOTS_A_TASK * PLAIN_BYTES);
    for (enum work work = PUT; work <= ROTATE; work++) {
        uint64_t start = uv_hrtime();
        parallel_for(parallel_workers(), tasks, run_task, &work);
        printf("%f\n", (double)(uv_hrtime() - start) / 1e9 * share);
    }
    return 0;
}
