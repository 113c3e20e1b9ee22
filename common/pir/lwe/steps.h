/* The scheme's steps, as struct pir_scheme describes them. */
#pragma once

#include "common/pir/pir.h"

/* client.c */
MUST_USE status lwe_query(const struct pir_shape *shape, const uint64_t *wanted, size_t count,
                          uint8_t *const *queries, uint8_t *secrets, struct error *error);
MUST_USE status lwe_reconstruct(const struct pir_shape *shape, struct pir_decoding *decoding,
                                struct error *error);

/* server.c */
/* How many rows, which lie `stride` bytes apart, a kernel should take together for `count` sums. */
size_t lwe_band_rows(size_t row_bytes, size_t stride, size_t count);
MUST_USE bool lwe_answer(const struct pir_shape *shape, const struct pir_rows *rows,
                         const uint8_t *const *queries, uint8_t *const *answers, size_t count);
void lwe_merge(uint8_t *sum, const uint8_t *part, size_t bytes);
MUST_USE bool lwe_hint(const struct pir_shape *shape, const struct pir_rows *rows, uint8_t *hint);
