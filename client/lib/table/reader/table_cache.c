#include "client/lib/table/reader/table_cache.h"

#include <sodium.h>

#include "common/base/scope.h"

#define KEY_DOMAIN "ismr table cache"
#define NONCE_BYTES crypto_aead_xchacha20poly1305_ietf_NPUBBYTES
#define CIPHER_KEY_BYTES crypto_aead_xchacha20poly1305_ietf_KEYBYTES

/* A file is this magic, whose last byte is its format, a nonce, and the sealed content. */
static const uint8_t magic[8] = {'i', 's', 'm', 'r', 't', 'a', 'b', 2};
#define HEAD_BYTES (sizeof magic + NONCE_BYTES)
#define OVERHEAD_BYTES (HEAD_BYTES + crypto_aead_xchacha20poly1305_ietf_ABYTES)

/* The id is in the file's name. Whoever also knows a daemon of the table could ask that instead. */
static void derive_key(uint8_t key[CIPHER_KEY_BYTES], const struct descriptor *descriptor)
{
    struct {
        char domain[sizeof KEY_DOMAIN];
        uint8_t id[ID_BYTES], daemon[KEY_BYTES];
    } input = {.domain = KEY_DOMAIN};
    memcpy(input.id, descriptor->id, ID_BYTES);
    memcpy(input.daemon, descriptor->servers[0].key, KEY_BYTES);
    crypto_generichash(key, CIPHER_KEY_BYTES, (const uint8_t *)&input, sizeof input, NULL, 0);
}

bool table_cache_read(struct home *home, const struct descriptor *descriptor,
                      enum table_cached what, size_t limit, struct buffer *content)
{
    char path[PATH_MAX];
    struct error ignored;
    SCOPED(buffer_free) struct buffer file = {0};
    content->size = 0;
    if (cache_table_path(home, descriptor->id, descriptor->signing_key, what, path, &ignored) !=
            OK ||
        file_read(path, limit + OVERHEAD_BYTES, &file, &ignored) != OK ||
        file.size <= OVERHEAD_BYTES || memcmp(file.data, magic, sizeof magic) != 0 ||
        buffer_reserve(content, file.size - OVERHEAD_BYTES, &ignored) != OK)
        return false;
    uint8_t key[CIPHER_KEY_BYTES];
    derive_key(key, descriptor);
    bool whole = crypto_aead_xchacha20poly1305_ietf_decrypt(
                     content->data, NULL, NULL, file.data + HEAD_BYTES, file.size - HEAD_BYTES,
                     magic, sizeof magic, file.data + sizeof magic, key) == 0;
    sodium_memzero(key, sizeof key);
    content->size = whole ? file.size - OVERHEAD_BYTES : 0;
    return whole;
}

void table_cache_write(struct home *home, const struct descriptor *descriptor,
                       enum table_cached what, const uint8_t *content, size_t size)
{
    char path[PATH_MAX];
    struct error ignored;
    SCOPED(buffer_free) struct buffer file = {0};
    if (cache_table_path(home, descriptor->id, descriptor->signing_key, what, path, &ignored) !=
            OK ||
        buffer_resize(&file, size + OVERHEAD_BYTES, &ignored) != OK)
        return;
    uint8_t key[CIPHER_KEY_BYTES], *nonce = file.data + sizeof magic;
    derive_key(key, descriptor);
    memcpy(file.data, magic, sizeof magic);
    crypto_generichash(nonce, NONCE_BYTES, content, size, key, sizeof key);
    crypto_aead_xchacha20poly1305_ietf_encrypt(file.data + HEAD_BYTES, NULL, content, size, magic,
                                               sizeof magic, NULL, nonce, key);
    sodium_memzero(key, sizeof key);
    ignore(file_write(path, file.data, file.size, FILE_CACHE, &ignored));
}
