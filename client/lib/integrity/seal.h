/* The seal gives a slot integrity under any scheme. A slot's plaintext is
 *
 *     seed (16) | stamp (8) | length (4) | data, padded with zeros | tag (16)
 *
 * The stamp names the change that wrote the slot. The tag is Poly1305 of all before it, under the
 * one-time key BLAKE2b(MAC key; seed, store id, index). The seed alone would not do as that key,
 * because ciphertexts are malleable. */
#pragma once

#include <stdbool.h>

#include "common/base/error.h"
#include "common/base/limits.h"

enum {
    SEAL_HEADER_BYTES = 28,
    SEAL_BYTES = SEAL_HEADER_BYTES + 16
};

/* What decrypting a slot and checking it showed, from worst to best. */
enum verdict {
    VERDICT_BAD,   /* failed authentication */
    VERDICT_NOISY, /* authentic, but tampered with so that it may fail after more rotations */
    VERDICT_GOOD,
};

/* The keys that seal one store's slots. One thread uses it at a time. */
struct seal;

MUST_USE status seal_open(struct seal **seal, const uint8_t mac_key[32], const uint8_t id[ID_BYTES],
                          size_t plain_bytes, struct error *error);
/* Accepts NULL. */
void seal_close(struct seal *seal);

/* Completes `plain`, which holds `length` bytes of data after the header. */
MUST_USE status seal_apply(struct seal *seal, uint8_t *plain, uint64_t index, uint64_t stamp,
                           size_t length, struct error *error);
/* ERR_CORRUPT, with no message, unless `plain` was sealed for this index. */
MUST_USE status seal_check(struct seal *seal, const uint8_t *plain, uint64_t index,
                           struct error *error);

/* These mean something only if the plaintext passed seal_check. */
uint64_t seal_stamp(const uint8_t *plain);
size_t seal_length(const uint8_t *plain);
