#include "client/lib/home/passphrase.h"

#include <sodium.h>

#include "client/lib/home/container.h"
#include "client/lib/unicode/normal.h"
#include "client/lib/unicode/text.h"
#include "common/base/bytes.h"
#include "common/base/scope.h"

enum {
    NONCE_BYTES = crypto_aead_xchacha20poly1305_ietf_NPUBBYTES,
    OVERHEAD = NONCE_BYTES + crypto_aead_xchacha20poly1305_ietf_ABYTES,
    PASSES = 3,
    MEMORY_KIB = 64 * 1024,
    MOST_PASSES = 16,
    LEAST_MEMORY_KIB = 8,
    MOST_MEMORY_KIB = 1024 * 1024
};

status cipher_seal(struct buffer *out, const uint8_t key[32], const char magic[8],
                   const uint8_t *plain, size_t size, struct error *error)
{
    TRY(buffer_reserve(out, size + OVERHEAD, error));
    uint8_t *nonce = out->data + out->size;
    randombytes_buf(nonce, NONCE_BYTES);
    crypto_aead_xchacha20poly1305_ietf_encrypt(nonce + NONCE_BYTES, NULL, plain, size,
                                               (const uint8_t *)magic, 8, NULL, nonce, key);
    out->size += size + OVERHEAD;
    return OK;
}

status cipher_open(struct buffer *plain, const uint8_t key[32], const char magic[8],
                   struct reader sealed, struct error *error)
{
    plain->size = 0;
    TRY(buffer_reserve(plain, sealed.size, error));
    if (sealed.size < OVERHEAD ||
        crypto_aead_xchacha20poly1305_ietf_decrypt(
            plain->data, NULL, NULL, sealed.data + NONCE_BYTES, sealed.size - NONCE_BYTES,
            (const uint8_t *)magic, 8, sealed.data, key) != 0)
        return FAIL(error, ERR_DENIED, "wrong passphrase");
    plain->size = sealed.size - OVERHEAD;
    return OK;
}

void passphrase_wipe(struct passphrase *passphrase)
{
    sodium_memzero(passphrase, sizeof *passphrase);
}

bool passphrase_is_padded(const struct passphrase *passphrase)
{
    return text_trim((ismr_text){passphrase->text, passphrase->size}).size < passphrase->size;
}

void stretched_wipe(struct stretched *stretched)
{
    sodium_memzero(stretched, sizeof *stretched);
}

/* Keyboards differ in how they spell an accented letter, so a passphrase is put in NFC. What is not
 * UTF-8 stays as it is. */
static status spell(const struct passphrase *passphrase, bool is_new, struct buffer *spelled,
                    struct error *error)
{
    ismr_text typed = {passphrase->text, passphrase->size};
    status result = unicode_normalise(typed, false, spelled, error);
    if (result == ERR_INVALID)
        return buffer_append(spelled, typed.data, typed.size, error);
    TRY(result);
    if (is_new && unicode_dispute(typed, spelled, false, UNICODE_ANY_GAP))
        return FAIL(error, ERR_INVALID,
                    "the passphrase holds a character over which versions of Unicode differ, so it "
                    "could stop working after an upgrade or on another machine; choose another");
    return OK;
}

status stretch(struct stretched *stretched, const uint8_t *recipe,
               const struct passphrase *passphrase, struct error *error)
{
    if (recipe) {
        memcpy(stretched->recipe, recipe, RECIPE_BYTES);
    } else {
        store32(stretched->recipe, PASSES);
        store32(stretched->recipe + 4, MEMORY_KIB);
        randombytes_buf(stretched->recipe + 8, crypto_pwhash_SALTBYTES);
    }

    SCOPED(buffer_free) struct buffer spelled = {0};
    TRY(spell(passphrase, !recipe, &spelled, error));
    int failed = crypto_pwhash(stretched->key, sizeof stretched->key, (const char *)spelled.data,
                               spelled.size, stretched->recipe + 8, load32(stretched->recipe),
                               load32(stretched->recipe + 4) * KIB, crypto_pwhash_ALG_ARGON2ID13);
    return failed ? FAIL_MEMORY(error) : OK;
}

status locked_wrap(struct buffer *out, const char magic[8], const struct stretched *stretched,
                   const struct buffer *plain, struct error *error)
{
    SCOPED(buffer_free) struct buffer payload = {0};
    TRY(buffer_append(&payload, stretched->recipe, RECIPE_BYTES, error));
    TRY(cipher_seal(&payload, stretched->key, magic, plain->data, plain->size, error));
    return container_wrap(out, magic, payload.data, payload.size, error);
}

status locked_parse(struct locked *locked, const char magic[8], const uint8_t *data, size_t size,
                    const char *name, struct error *error)
{
    TRY(container_unwrap(&locked->sealed, magic, data, size, name, error));
    locked->magic = magic;
    locked->recipe = reader_take(&locked->sealed, RECIPE_BYTES);
    if (!locked->recipe || locked->sealed.size < OVERHEAD)
        return FAIL(error, ERR_INVALID, "%s is malformed", name);
    uint32_t passes = load32(locked->recipe), memory = load32(locked->recipe + 4);
    if (passes == 0 || passes > MOST_PASSES || memory < LEAST_MEMORY_KIB ||
        memory > MOST_MEMORY_KIB)
        return FAIL(error, ERR_INVALID,
                    "%s asks for %u passes of Argon2id over %u KiB; the bounds are 1 to %d passes "
                    "and %d to %d KiB",
                    name, passes, memory, MOST_PASSES, LEAST_MEMORY_KIB, MOST_MEMORY_KIB);
    return OK;
}

status locked_open(struct buffer *plain, struct stretched *stretched, const struct locked *locked,
                   const struct passphrase *passphrase, struct error *error)
{
    TRY(stretch(stretched, locked->recipe, passphrase, error));
    return cipher_open(plain, stretched->key, locked->magic, locked->sealed, error);
}
