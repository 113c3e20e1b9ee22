#include "client/lib/home/recovery_key.h"

#include <stdio.h>
#include <strings.h>

#include <sodium.h>

#include "common/base/scope.h"

#define PREFIX "ismr-recovery-"

enum {
    FORMAT = 1,
    SUM_BYTES = 4,
    CODE_BYTES = 32 + SUM_BYTES
};

static void derive(uint8_t out[32], uint64_t purpose, const uint8_t seed[32])
{
    crypto_kdf_derive_from_key(out, 32, purpose, "ismr.rec", seed);
}

/* Fills the key from its seed, and gives the checksum. */
static void expand(struct recovery_key *key, uint8_t sum[SUM_BYTES])
{
    uint8_t derived[32];
    derive(derived, 1, key->seed);
    identity_from_seed(&key->access, derived);
    derive(derived, 2, key->seed);
    crypto_box_seed_keypair(key->public_half.box_key, key->box_secret, derived);
    memcpy(key->public_half.access_key, key->access.key, KEY_BYTES);
    key->public_half.set = true;
    derive(derived, 3, key->seed);
    memcpy(sum, derived, SUM_BYTES);
    sodium_memzero(derived, sizeof derived);
}

void recovery_key_generate(struct recovery_key *key)
{
    uint8_t sum[SUM_BYTES];
    randombytes_buf(key->seed, sizeof key->seed);
    expand(key, sum);
}

void recovery_key_wipe(struct recovery_key *key)
{
    sodium_memzero(key, sizeof *key);
}

status recovery_key_encode(const struct recovery_key *key, struct buffer *out, struct error *error)
{
    TRY(buffer_reserve(out, MAX_RECOVERY_TEXT_BYTES, error));
    char name[KEY_TEXT_BYTES], *start = (char *)out->data + out->size, *at = start;
    key_format(name, key->public_half.access_key);
    at += snprintf(at, MAX_RECOVERY_TEXT_BYTES,
                   "# An ismr recovery key. It opens all of your stores, so keep it offline.\n"
                   "# To use it: ismr key recover FILE --server URL\n"
                   "# Its public half: %s\n" PREFIX "%d\n",
                   name, FORMAT);

    uint8_t sum[32];
    derive(sum, 3, key->seed);
    for (size_t i = 0; i < CODE_BYTES; i += 2, at += 5) {
        sodium_bin2hex(at, 5, i < 32 ? key->seed + i : sum + (i - 32), 2);
        at[4] = i % 12 == 10 ? '\n' : ' ';
    }
    out->size += (size_t)(at - start);
    return OK;
}

/* Leaves out a byte-order mark and the comments, and ends the text with a NUL. */
static status strip(struct buffer *text, const uint8_t *data, size_t size, struct error *error)
{
    TRY(buffer_resize(text, size + 1, error));
    bool comment = false;
    size_t kept = 0;
    for (size_t i = size >= 3 && memcmp(data, "\xef\xbb\xbf", 3) == 0 ? 3 : 0; i < size; i++) {
        comment = data[i] == '#' || (comment && data[i] != '\n' && data[i] != '\r');
        if (!comment)
            text->data[kept++] = data[i];
    }
    text->size = kept;
    return OK;
}

status recovery_key_decode(struct recovery_key *key, const uint8_t *data, size_t size,
                           struct error *error)
{
    static const char spaces[] = " \t\r\n";
    SCOPED(buffer_free) struct buffer text = {0};
    SCOPED(buffer_free) struct buffer code = {0};
    TRY(strip(&text, data, size, error));
    char *at = (char *)text.data, *end = at + text.size;
    at += strspn(at, spaces);
    if (strncasecmp(at, PREFIX, strlen(PREFIX)) != 0)
        return FAIL(error, ERR_INVALID, "it is no recovery key, which starts with " PREFIX "%d",
                    FORMAT);
    unsigned long format = strtoul(at + strlen(PREFIX), &at, 10);
    if (format > FORMAT)
        return FAIL(error, ERR_INVALID,
                    "the recovery key has format %lu, from a newer ismr; upgrade", format);

    uint8_t sum[SUM_BYTES];
    TRY(buffer_resize(&code, CODE_BYTES, error));
    if (format != FORMAT ||
        sodium_hex2bin(code.data, CODE_BYTES, at, (size_t)(end - at), spaces, &size, NULL) != 0 ||
        size != CODE_BYTES)
        return FAIL(error, ERR_INVALID,
                    "a recovery key has %d groups of four characters, from 0 to 9 and a to f; "
                    "copy it again",
                    CODE_BYTES / 2);
    memcpy(key->seed, code.data, sizeof key->seed);
    expand(key, sum);
    if (sodium_memcmp(sum, code.data + sizeof key->seed, SUM_BYTES) != 0)
        return FAIL(error, ERR_INVALID,
                    "the recovery key's checksum is wrong, so a character is; copy it again");
    return OK;
}

bool recovery_equal(const struct recovery *a, const struct recovery *b)
{
    return a->set && b->set && memcmp(a->access_key, b->access_key, KEY_BYTES) == 0 &&
           sodium_memcmp(a->box_key, b->box_key, KEY_BYTES) == 0;
}
