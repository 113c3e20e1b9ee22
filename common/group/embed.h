/* A plaintext as group elements that look random: a fresh nonce, each 30-byte block, and the XOR of
 * the blocks, each through a permutation of 254 bits that the nonce and the position tweak. This is
 * OCBSHINE short of its exponentiation; docs/schemes/shine.md has the format.
 *
 * It hides nothing by itself: the elements are as secret as the plaintext. */
#pragma once

#include "common/base/error.h"
#include "common/group/ristretto.h"

#define EMBED_BLOCK_BYTES ((size_t)30)
#define EMBED_RUN ((size_t)128) /* the most elements that one call handles */
#define EMBED_USUAL_BYTES ((EMBED_RUN - 2) * EMBED_BLOCK_BYTES)

/* The smallest size from `wanted` up that can be embedded, and the elements that it becomes. */
size_t embed_fit(size_t wanted);
size_t embed_count(size_t plain_bytes);

/* One pass over a plaintext, a run of up to EMBED_RUN elements at a time:
 *
 *     SCOPED(embedding_wipe) struct embedding run = {.total = embed_count(plain_bytes)};
 *     while (embedding_advance(&run))
 *         call embed and use run.elements; or fill run.elements and call extract
 */
struct embedding {
    size_t total, first, count; /* elements: in all, before this run, and in it */
    uint8_t elements[EMBED_RUN * ELEMENT_BYTES];
    uint8_t nonce[EMBED_BLOCK_BYTES], checksum[EMBED_BLOCK_BYTES];
};

/* Moves to the next run. False after the last. */
bool embedding_advance(struct embedding *run);
void embedding_wipe(struct embedding *run);

/* Fills the run's elements from their part of `plain`, which is the whole plaintext. The time that
 * it takes varies, but with the secret nonce, in the same way for every plaintext. Unless memory
 * runs out, the chance that it fails is below 2^-6000. */
MUST_USE status embed(struct embedding *run, const uint8_t *plain, struct error *error);
/* Fills the run's part of `plain`, in constant time. False if the run is the last and the checksum
 * is wrong. */
MUST_USE bool extract(struct embedding *run, uint8_t *plain);
