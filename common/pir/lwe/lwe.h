/* SimplePIR: retrieval from one daemon, under learning with errors. See docs/schemes/lwe.md.
 *
 * With D the matrix of signed bytes and A a public random matrix, all modulo 2^32:
 *   query = A·s + e + 2^24·unit(wanted)    answer = queryᵀ·D    hint = Aᵀ·D
 * so that answer − sᵀ·hint is the wanted row in the top bytes, above the noise eᵀ·D. */
#pragma once

#include "common/pir/pir.h"

#define LWE_DIMENSION ((size_t)1280)
#define LWE_WORD ((size_t)4)                        /* bytes in a number modulo 2^32 */
#define LWE_VECTOR_BYTES (LWE_DIMENSION * LWE_WORD) /* a secret; a row of A */
#define LWE_SIGMA_TENTHS 64                         /* of the noise's standard deviation */
#define LWE_SCALE_BITS 24
#define LWE_MAX_ROWS ((uint64_t)1 << 20) /* more would let the noise reach the top byte */
#define LWE_MAX_ROW_BYTES (256 * KIB)
