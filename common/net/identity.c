#include "common/net/identity.h"

#include <sodium.h>

static const char alphabet[] = "abcdefghijklmnopqrstuvwxyz234567";

void identity_from_seed(struct identity *identity, const uint8_t seed[32])
{
    uint8_t secret[crypto_sign_SECRETKEYBYTES];
    memmove(identity->seed, seed, sizeof identity->seed);
    crypto_sign_seed_keypair(identity->key, secret, identity->seed);
    sodium_memzero(secret, sizeof secret);
}

void identity_generate(struct identity *identity)
{
    randombytes_buf(identity->seed, sizeof identity->seed);
    identity_from_seed(identity, identity->seed);
}

void identity_wipe(struct identity *identity)
{
    sodium_memzero(identity, sizeof *identity);
}

void key_format(char text[KEY_TEXT_BYTES], const uint8_t key[KEY_BYTES])
{
    unsigned pool = 0, bits = 0;
    for (size_t i = 0; i < KEY_BYTES; i++) {
        pool = (pool << 8 | key[i]) & 0xffff;
        for (bits += 8; bits >= 5; bits -= 5)
            *text++ = alphabet[pool >> (bits - 5) & 31];
    }
    *text++ = alphabet[pool << (5 - bits) & 31];
    *text = '\0';
}

status key_parse(uint8_t key[KEY_BYTES], const char *text, struct error *error)
{
    if (strlen(text) != KEY_TEXT_BYTES - 1)
        return FAIL(error, ERR_INVALID, "a key has %d characters, not %zu; copy it again whole",
                    KEY_TEXT_BYTES - 1, strlen(text));

    unsigned pool = 0, bits = 0;
    for (; *text; text++) {
        const char *digit = strchr(alphabet, *text >= 'A' && *text <= 'Z' ? *text + 32 : *text);
        if (!digit)
            return FAIL(error, ERR_INVALID, "a key holds only a to z and 2 to 7; copy it again");
        pool = pool << 5 | (unsigned)(digit - alphabet);
        bits += 5;
        if (bits >= 8) {
            bits -= 8;
            *key++ = (uint8_t)(pool >> bits);
            pool &= (1U << bits) - 1;
        }
    }
    /* The bits left over in the last character must be zero, or one key would have several
     * spellings. */
    if (pool != 0)
        return FAIL(error, ERR_INVALID, "a key ends in a or q; copy it again");
    return OK;
}
