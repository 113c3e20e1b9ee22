#include "client/lib/table/format/entry.h"

#include <sodium.h>

#include "common/base/bytes.h"

status entry_encode(const ismr_text *values, size_t count, struct buffer *body, struct error *error)
{
    /* Empty values at the end are left out, and the last column's value is stored without its
     * size. */
    size_t used = count;
    while (used > 0 && values[used - 1].size == 0)
        used--;
    for (size_t i = 0; i < used; i++) {
        if (i + 1 < count)
            TRY(buffer_append_varint(body, values[i].size, error));
        TRY(buffer_append(body, values[i].data, values[i].size, error));
    }
    return OK;
}

bool entry_decode(const uint8_t *body, size_t size, ismr_text *values, size_t count)
{
    struct reader reader = {body, size, false};
    for (size_t i = 0; i < count; i++) {
        size_t length = i + 1 < count && reader.size > 0 ? reader_varint(&reader) : reader.size;
        values[i] = (ismr_text){(const char *)reader_take(&reader, length), length};
    }
    return !reader.failed;
}

void entry_seal(uint8_t *sealed, size_t body_size, const struct key_secret *secret)
{
    uint8_t *body = sealed + ENTRY_NONCE_BYTES;
    crypto_aead_chacha20poly1305_ietf_encrypt(body, NULL, body, body_size, NULL, 0, NULL, sealed,
                                              secret->key);
}

bool entry_unseal(uint8_t *body, const uint8_t *sealed, size_t size,
                  const struct key_secret *secret)
{
    return size >= ENTRY_OVERHEAD_BYTES &&
           crypto_aead_chacha20poly1305_ietf_decrypt(body, NULL, NULL, sealed + ENTRY_NONCE_BYTES,
                                                     size - ENTRY_NONCE_BYTES, NULL, 0, sealed,
                                                     secret->key) == 0;
}
