/* A record sealed to the recovery key, for the daemons to keep. */
#pragma once

#include "client/lib/home/record.h"

/* Appends the escrow of `record` as it will be once it is at `snapshot` and any rotation is done.
 * Appends nothing if the record has no recovery key. */
MUST_USE status escrow_seal(const struct record *record, const struct snapshot *snapshot,
                            struct buffer *out, struct error *error);
/* Whether a holder of `box_key` made it. Only the recovery key can tell what is inside. */
bool escrow_is_tagged(const uint8_t *escrow, size_t size, const uint8_t box_key[KEY_BYTES]);
/* Fills an empty record. ERR_CORRUPT unless a holder of `box_key` sealed it. */
MUST_USE status escrow_open(struct record *record, const uint8_t *escrow, size_t size,
                            const uint8_t box_key[KEY_BYTES], const uint8_t box_secret[32],
                            struct error *error);
