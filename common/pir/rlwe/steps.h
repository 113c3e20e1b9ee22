/* The scheme's steps, as struct pir_scheme and struct pir_packing describe them. */
#pragma once

#include "common/pir/rlwe/rlwe.h"

/* client.c. A query's secret is the coefficients of s as signed bytes, then each row's bucket. */
size_t rlwe_secret_bytes(const struct pir_shape *shape);
MUST_USE status rlwe_query(const struct pir_shape *shape, const uint64_t *wanted, size_t count,
                           uint8_t *const *queries, uint8_t *secrets, struct error *error);
MUST_USE status rlwe_reconstruct(const struct pir_shape *shape, struct pir_decoding *decoding,
                                 struct error *error);

/* server.c */
MUST_USE bool rlwe_answer(const struct pir_shape *shape, const struct pir_rows *rows,
                          const uint8_t *const *queries, uint8_t *const *sums, size_t count);
MUST_USE bool rlwe_finish(const struct pir_shape *shape, const uint8_t *packing,
                          const uint8_t *query, const uint8_t *sum, uint8_t *answer);
