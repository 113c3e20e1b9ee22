/* Bytes encrypted under a key, and files encrypted under a passphrase. No I/O. */
#pragma once

#include "client/lib/ismr.h"
#include "common/base/buffer.h"

/* Appends a random nonce and the XChaCha20-Poly1305 ciphertext, bound to `magic`. */
MUST_USE status cipher_seal(struct buffer *out, const uint8_t key[32], const char magic[8],
                            const uint8_t *plain, size_t size, struct error *error);
/* Replaces the content of `plain`. ERR_DENIED under another key. */
MUST_USE status cipher_open(struct buffer *plain, const uint8_t key[32], const char magic[8],
                            struct reader sealed, struct error *error);

struct passphrase {
    char text[ISMR_MAX_PASSPHRASE];
    size_t size;
};
void passphrase_wipe(struct passphrase *passphrase);

/* Whether white space is at either end, as `echo WORDS > FILE` leaves it on Windows. */
bool passphrase_is_padded(const struct passphrase *passphrase);

/* Whether a passphrase is asked for to protect something, and not to open it. */
static inline bool passphrase_is_new(ismr_passphrase_use use)
{
    return use == ISMR_PASSPHRASE_NEW_KEYRING || use == ISMR_PASSPHRASE_EXPORT;
}

#define RECIPE_BYTES 24 /* Argon2id's passes and KiB of memory, 32 bits each, and its salt */

/* What Argon2id makes of a passphrase. */
struct stretched {
    uint8_t recipe[RECIPE_BYTES];
    uint8_t key[32];
};
void stretched_wipe(struct stretched *stretched);
/* `recipe` comes from locked_parse, or is NULL for today's costs and a fresh salt. */
MUST_USE status stretch(struct stretched *stretched, const uint8_t *recipe,
                        const struct passphrase *passphrase, struct error *error);

/* A container that holds a recipe and then what cipher_seal gives. It borrows the file's bytes. */
struct locked {
    const char *magic;
    const uint8_t *recipe;
    struct reader sealed;
};

/* Appends the file to `out`. */
MUST_USE status locked_wrap(struct buffer *out, const char magic[8],
                            const struct stretched *stretched, const struct buffer *plain,
                            struct error *error);
/* Takes hostile bytes, and refuses costs that are out of bounds. `name` is for the message. */
MUST_USE status locked_parse(struct locked *locked, const char magic[8], const uint8_t *data,
                             size_t size, const char *name, struct error *error);
/* Stretches the passphrase by the file's recipe, and replaces the content of `plain`. ERR_DENIED if
 * it is the wrong one. */
MUST_USE status locked_open(struct buffer *plain, struct stretched *stretched,
                            const struct locked *locked, const struct passphrase *passphrase,
                            struct error *error);
