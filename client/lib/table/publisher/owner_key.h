/* What lets the owner of a symmetric table move and remove entries that it cannot open, since it
 * does not keep their keys. To daemons and readers, all of it looks random. */
#pragma once

#include "client/lib/table/format/entry.h"

struct owner_key {
    uint8_t for_nonces[16], for_notes[32];
};

void owner_key_derive(struct owner_key *key, const uint8_t signing_seed[32]);
void owner_key_wipe(struct owner_key *key);

/* Hides the hash of an entry's key in the last 4 bytes of its random nonce. */
void nonce_mark(uint8_t nonce[ENTRY_NONCE_BYTES], uint32_t hash, const struct owner_key *key);
uint32_t nonce_hash(const uint8_t nonce[ENTRY_NONCE_BYTES], const struct owner_key *key);

/* A journal's note on the key that has this tag. It has journal_note_bytes. */
void note_write(uint8_t *note, const struct key_secret *secret, bool symmetric,
                const uint8_t tag[TAG_BYTES], const struct owner_key *key);
void note_read(struct key_secret *secret, const uint8_t *note, bool symmetric,
               const uint8_t tag[TAG_BYTES], const struct owner_key *key);
