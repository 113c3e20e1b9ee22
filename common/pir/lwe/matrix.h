/* The public matrix A: the AES-128-CTR stream, from counter 0, under a hash of the memory's id. */
#pragma once

#include <openssl/types.h>

#include "common/pir/lwe/lwe.h"

#define LWE_MATRIX_KEY_BYTES 16

struct lwe_vaes {
    uint8_t round_keys[11][16];
    uint8_t offsets[256][16]; /* what the counter's last byte adds to the second round */
};

/* Vector code for the stream. */
struct lwe_expander {
    void (*start)(struct lwe_vaes *vaes, const uint8_t key[LWE_MATRIX_KEY_BYTES]);
    void (*expand)(const struct lwe_vaes *vaes, uint64_t first, size_t count, uint8_t *rows);
};

/* Defined on x86-64 only. Reach them through the getter. */
extern const struct lwe_expander lwe_vaes512, lwe_vaes256;
/* Those that this processor can run, fastest first; NULL after the last. */
const struct lwe_expander *lwe_expander_at(size_t index);

/* For one thread at a time. It is safe to close one that is all zeros. */
struct lwe_matrix {
    const struct lwe_expander *expander;
    struct lwe_vaes vaes;
    EVP_CIPHER_CTX *cipher;
};

/* These return false if memory ran out. With no `expander`, OpenSSL does the work. */
MUST_USE bool lwe_matrix_open(struct lwe_matrix *matrix, const uint8_t id[ID_BYTES],
                              const struct lwe_expander *expander);
/* Writes `count` rows of LWE_VECTOR_BYTES each. */
MUST_USE bool lwe_matrix_rows(struct lwe_matrix *matrix, uint64_t first, size_t count,
                              uint8_t *rows);
void lwe_matrix_close(struct lwe_matrix *matrix);
