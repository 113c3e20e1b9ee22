#include "client/lib/table/publisher/owner_key.h"

#include <sodium.h>

#define OWNER_DOMAIN "ismr table owner"
#define RANDOM_BYTES 8 /* of a marked nonce */
#define NOTE_BYTES (4 + sizeof(((struct key_secret *)0)->key))

void owner_key_derive(struct owner_key *key, const uint8_t signing_seed[32])
{
    crypto_generichash((uint8_t *)key, sizeof *key, (const uint8_t *)OWNER_DOMAIN,
                       sizeof OWNER_DOMAIN, signing_seed, 32);
}

void owner_key_wipe(struct owner_key *key)
{
    sodium_memzero(key, sizeof *key);
}

static uint32_t nonce_mask(const uint8_t nonce[ENTRY_NONCE_BYTES], const struct owner_key *key)
{
    uint8_t mask[crypto_shorthash_BYTES];
    crypto_shorthash(mask, nonce, RANDOM_BYTES, key->for_nonces);
    return load32(mask);
}

void nonce_mark(uint8_t nonce[ENTRY_NONCE_BYTES], uint32_t hash, const struct owner_key *key)
{
    store32(nonce + RANDOM_BYTES, hash ^ nonce_mask(nonce, key));
}

uint32_t nonce_hash(const uint8_t nonce[ENTRY_NONCE_BYTES], const struct owner_key *key)
{
    return load32(nonce + RANDOM_BYTES) ^ nonce_mask(nonce, key);
}

/* A tag has one note, so a mask that depends on the tag alone never hides two. */
static void mask_note(uint8_t note[NOTE_BYTES], const uint8_t tag[TAG_BYTES],
                      const struct owner_key *key)
{
    uint8_t mask[NOTE_BYTES];
    crypto_generichash(mask, sizeof mask, tag, TAG_BYTES, key->for_notes, sizeof key->for_notes);
    for (size_t i = 0; i < sizeof mask; i++)
        note[i] ^= mask[i];
    sodium_memzero(mask, sizeof mask);
}

void note_write(uint8_t *note, const struct key_secret *secret, bool symmetric,
                const uint8_t tag[TAG_BYTES], const struct owner_key *key)
{
    store32(note, secret->hash);
    if (!symmetric)
        return;
    memcpy(note + 4, secret->key, sizeof secret->key);
    mask_note(note, tag, key);
}

void note_read(struct key_secret *secret, const uint8_t *note, bool symmetric,
               const uint8_t tag[TAG_BYTES], const struct owner_key *key)
{
    uint8_t plain[NOTE_BYTES] = {0};
    memcpy(plain, note, journal_note_bytes(symmetric));
    if (symmetric)
        mask_note(plain, tag, key);
    secret->hash = load32(plain);
    memcpy(secret->key, plain + 4, sizeof secret->key);
    sodium_memzero(plain, sizeof plain);
}
