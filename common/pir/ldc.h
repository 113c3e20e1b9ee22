/* The Reed-Muller code behind the `ldc` scheme: its parameters and its encoder.
 *
 * A table is cut into equal message symbols and stored as more codeword symbols of the same size,
 * one for each point. Every byte position is coded alone, so any piece of a symbol can be encoded
 * or decoded without the rest. To the client, a shape's `rows` is the number of message symbols
 * and its `row_bytes` the length of the piece being decoded. A query is 8 little-endian bytes: the
 * number of the codeword symbol that answers it. */
#pragma once

#include "common/pir/pir.h"

#define LDC_QUERY_BYTES 8
#define LDC_MAX_SERVERS 15
#define LDC_MAX_POINTS 65536
#define LDC_MAX_EXPANSION 64 /* stored bytes to a byte of table */
#define LDC_MAX_STORED_BYTES ((uint64_t)1 << 40)

struct ldc_plan {
    /* With `servers`, `collude`, `code` and `rows` set. The caller adds `id` and `row_bytes`. */
    struct pir_shape shape;
    uint64_t message_symbols, codeword_symbols;
    unsigned spare; /* daemons that may fail */
    /* The costs at the smallest symbol that holds the table; with a larger symbol they grow in
     * proportion. */
    uint64_t symbol_bytes;
    uint64_t stored_bytes; /* on each daemon */
    uint64_t lookup_bytes; /* downloaded from all daemons together, for one message symbol */
};

/* Chooses a code, with room for one daemon to fail unless every such code is too costly.
 * ERR_INVALID, with the reason, if every code stores too much or downloads no less than the
 * table. */
MUST_USE status ldc_choose(unsigned servers, unsigned collude, uint64_t table_bytes,
                           struct ldc_plan *plan, struct error *error);

/* These read only a shape's `code`, which must come from ldc_choose or have passed `check`. */
uint64_t ldc_message_symbols(const struct pir_shape *shape);
uint64_t ldc_codeword_symbols(const struct pir_shape *shape);
/* The code is systematic: this is the codeword symbol that equals a message symbol. Constant time
 * in `message`. */
uint64_t ldc_message_point(const struct pir_shape *shape, uint64_t message);

/* Given `bytes` at one offset of each message symbol, writes that piece of every codeword symbol.
 * No pieces may overlap. Pieces of a KiB or more are fastest. Safe on many threads at once. */
void ldc_encode(const struct pir_shape *shape, const uint8_t *const *message,
                uint8_t *const *codeword, size_t bytes);

/* The element of GF(2^8) for a digit of a point's number. */
uint8_t ldc_element(const struct pir_shape *shape, unsigned digit);
