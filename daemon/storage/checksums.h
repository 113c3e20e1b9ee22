/* The keyed checksums of a run. A run is cut into units, and each has a tag: its AES-256-GMAC, with
 * the unit's number in the memory as the nonce.
 *
 * A nonce is used again when a run is rewritten. That is harmless, because tags stay in the index,
 * where whoever keeps the blobs cannot see them, and leave the daemon only hashed into a digest. */
#pragma once

#include <openssl/types.h>

#include "common/base/error.h"
#include "common/base/limits.h"

#define CHECKSUM_KEY_BYTES 32
#define TAG_BYTES 16
#define MAX_UNITS 16

/* How a memory's slots are cut into runs, and those into units. */
struct layout {
    size_t slot_bytes, run_slots, run_bytes;
    size_t unit_slots, unit_bytes, units;
    size_t stride; /* from one run of a segment to the next, so that each starts on a cache line */
};

struct layout layout_make(size_t slot_bytes);

/* All zeros is ready for use. One thread uses it at a time. */
struct tagger {
    EVP_CIPHER_CTX *gmac;
    uint8_t key[CHECKSUM_KEY_BYTES];
};

MUST_USE status tagger_tag(struct tagger *tagger, const uint8_t key[CHECKSUM_KEY_BYTES],
                           uint64_t unit, const uint8_t *data, size_t size, uint8_t tag[TAG_BYTES],
                           struct error *error);
void tagger_close(struct tagger *tagger);
