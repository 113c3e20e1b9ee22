/* An entry is one row of a table's input. Its body holds that row's values, and in a symmetric
 * table is sealed under a secret that only the entry's key leads to. */
#pragma once

#include "client/lib/table/format/key_derivation.h"

#define ENTRY_NONCE_BYTES 12
#define ENTRY_OVERHEAD_BYTES 28 /* what sealing adds to a body: the nonce and a tag */

/* Appends the body of an entry with these values. */
MUST_USE status entry_encode(const ismr_text *values, size_t count, struct buffer *body,
                             struct error *error);
/* Points `count` values into a body that may be hostile; no NUL follows them. */
MUST_USE bool entry_decode(const uint8_t *body, size_t size, ismr_text *values, size_t count);

/* Seals in place. `sealed` holds a random nonce, the body, and room for the tag. */
void entry_seal(uint8_t *sealed, size_t body_size, const struct key_secret *secret);
/* Whether the entry was sealed under `secret`. If so, `body` receives `size` less
 * ENTRY_OVERHEAD_BYTES. */
MUST_USE bool entry_unseal(uint8_t *body, const uint8_t *sealed, size_t size,
                           const struct key_secret *secret);
