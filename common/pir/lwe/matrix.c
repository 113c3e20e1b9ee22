#include "common/pir/lwe/matrix.h"

#include <openssl/evp.h>
#include <sodium.h>

#include "common/base/cpu.h"
#include "common/base/openssl.h"

const struct lwe_expander *lwe_expander_at(size_t index)
{
#ifdef __x86_64__
    if (cpu_has(CPU_AVX512 | CPU_VAES) && index-- == 0)
        return &lwe_vaes512;
    if (cpu_has(CPU_AVX2 | CPU_VAES) && index == 0)
        return &lwe_vaes256;
#endif
    (void)index;
    return NULL;
}

bool lwe_matrix_open(struct lwe_matrix *matrix, const uint8_t id[ID_BYTES],
                     const struct lwe_expander *expander)
{
    static const uint8_t label[] = "ismr lwe matrix 1";
    uint8_t key[LWE_MATRIX_KEY_BYTES];
    crypto_generichash(key, sizeof key, label, sizeof label - 1, id, ID_BYTES);

    matrix->cipher = NULL;
    matrix->expander = expander;
    if (expander) {
        expander->start(&matrix->vaes, key);
        return true;
    }
    matrix->cipher = openssl_cipher("AES-128-CTR", key, true);
    return matrix->cipher != NULL;
}

bool lwe_matrix_rows(struct lwe_matrix *matrix, uint64_t first, size_t count, uint8_t *rows)
{
    if (matrix->expander) {
        matrix->expander->expand(&matrix->vaes, first, count, rows);
        return true;
    }
    static const uint8_t zeros[LWE_VECTOR_BYTES];
    uint8_t counter[16] = {0};
    store64(counter + 8, __builtin_bswap64(first * (LWE_VECTOR_BYTES / sizeof counter)));
    bool good = EVP_EncryptInit_ex(matrix->cipher, NULL, NULL, NULL, counter);
    for (size_t i = 0; good && i < count; i++) {
        int written;
        good = EVP_EncryptUpdate(matrix->cipher, rows + i * sizeof zeros, &written, zeros,
                                 sizeof zeros);
    }
    return good;
}

void lwe_matrix_close(struct lwe_matrix *matrix)
{
    EVP_CIPHER_CTX_free(matrix->cipher);
    matrix->cipher = NULL;
}
