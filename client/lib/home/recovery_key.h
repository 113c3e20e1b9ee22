/* The recovery key, which is kept offline, and its printed form. No I/O. */
#pragma once

#include "client/lib/home/record.h"

#define MAX_RECOVERY_TEXT_BYTES (64 * KIB)

/* The two key pairs are derived apart from the seed, so neither tells anything of the other. */
struct recovery_key {
    uint8_t seed[32];
    struct identity access;
    uint8_t box_secret[32];
    struct recovery public_half;
};

void recovery_key_generate(struct recovery_key *key);
void recovery_key_wipe(struct recovery_key *key);
/* Appends the text to `out`. */
MUST_USE status recovery_key_encode(const struct recovery_key *key, struct buffer *out,
                                    struct error *error);
/* Takes hostile bytes. Encoding, case, spacing, comments and the text around the key do not
 * matter. */
MUST_USE status recovery_key_decode(struct recovery_key *key, const uint8_t *data, size_t size,
                                    struct error *error);
/* Gives a record that has no servers those whose URLs stand anywhere in the same bytes. Refuses a
 * text with none. */
MUST_USE status recovery_key_servers(struct record *record, const uint8_t *data, size_t size,
                                     struct error *error);

/* Whether both are set, to the same key. */
bool recovery_equal(const struct recovery *a, const struct recovery *b);
