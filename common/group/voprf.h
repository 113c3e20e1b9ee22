/* The verifiable oblivious PRF of RFC 9497 (mode 1), with ristretto255 and SHA-512.
 *
 * A reader calls voprf_blind for each input, a daemon answers with voprf_blind_evaluate, and
 * voprf_finalize gives the outputs that voprf_evaluate gives to a holder of the key. Arrays are the
 * caller's, packed without gaps, and do not overlap. All of this is safe on any thread. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"

#define VOPRF_KEY_BYTES 32     /* the secret key */
#define VOPRF_ELEMENT_BYTES 32 /* the public key; a blinded or an evaluated element */
#define VOPRF_BLIND_BYTES 32
#define VOPRF_PROOF_BYTES 64
#define VOPRF_OUTPUT_BYTES 64
#define VOPRF_MAX_INPUT_BYTES 65535 /* hash a longer input first */
#define VOPRF_MAX_BATCH 65536       /* elements under one proof */

struct voprf_input {
    const uint8_t *data;
    size_t size;
};

void voprf_generate_key(uint8_t key[VOPRF_KEY_BYTES]);

/* This and every other function that takes `key` give ERR_INVALID if it is not a valid secret
 * key. */
MUST_USE status voprf_public_key(uint8_t public_key[VOPRF_ELEMENT_BYTES],
                                 const uint8_t key[VOPRF_KEY_BYTES], struct error *error);

/* The RFC's Blind. `blinded` goes to the daemon. `blind` is a secret for voprf_finalize; wipe it
 * after. */
MUST_USE status voprf_blind(uint8_t blind[VOPRF_BLIND_BYTES], uint8_t blinded[VOPRF_ELEMENT_BYTES],
                            struct voprf_input input, struct error *error);

/* The RFC's BlindEvaluate of `count` elements, at least one, with one proof for them all.
 * ERR_INVALID if any of `blinded` is not an element or is the identity. */
MUST_USE status voprf_blind_evaluate(uint8_t *evaluated, uint8_t proof[VOPRF_PROOF_BYTES],
                                     const uint8_t key[VOPRF_KEY_BYTES], const uint8_t *blinded,
                                     size_t count, struct error *error);

/* The RFC's Finalize of `count` inputs, with what voprf_blind and voprf_blind_evaluate gave for
 * them. ERR_CORRUPT, with `outputs` untouched, unless the proof shows that the holder of
 * `public_key` evaluated them all. */
MUST_USE status voprf_finalize(uint8_t *outputs, const uint8_t public_key[VOPRF_ELEMENT_BYTES],
                               const struct voprf_input *inputs, const uint8_t *blinds,
                               const uint8_t *blinded, const uint8_t *evaluated,
                               const uint8_t proof[VOPRF_PROOF_BYTES], size_t count,
                               struct error *error);

/* The RFC's Evaluate of any number of inputs, on the calling thread. It is fastest with 64 or more
 * in a call. */
MUST_USE status voprf_evaluate(uint8_t *outputs, const uint8_t key[VOPRF_KEY_BYTES],
                               const struct voprf_input *inputs, size_t count, struct error *error);
