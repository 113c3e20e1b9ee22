#include "client/lib/home/container.h"

#include <sodium.h>

#include "common/base/bytes.h"

enum {
    FORMAT = 1,
    MAGIC_BYTES = 8,
    HEADER_BYTES = 12,
    SUM_BYTES = 32
};

status container_wrap(struct buffer *out, const char magic[8], const uint8_t *payload, size_t size,
                      struct error *error)
{
    uint8_t header[HEADER_BYTES], sum[SUM_BYTES];
    size_t start = out->size;
    memcpy(header, magic, MAGIC_BYTES);
    store32(header + MAGIC_BYTES, FORMAT);
    TRY(buffer_append(out, header, sizeof header, error));
    TRY(buffer_append(out, payload, size, error));
    crypto_generichash(sum, sizeof sum, out->data + start, out->size - start, NULL, 0);
    return buffer_append(out, sum, sizeof sum, error);
}

static status damaged(const char *name, struct error *error)
{
    return FAIL(error, ERR_CORRUPT, "%s is damaged; restore it from a backup or a recovery key",
                name);
}

status container_unwrap(struct reader *payload, const char magic[8], const uint8_t *data,
                        size_t size, const char *name, struct error *error)
{
    if (size < MAGIC_BYTES || memcmp(data, magic, MAGIC_BYTES) != 0)
        return FAIL(error, ERR_INVALID, "%s is cut short, or is another kind of file", name);
    if (size < HEADER_BYTES + SUM_BYTES)
        return damaged(name, error);
    uint32_t format = load32(data + MAGIC_BYTES);
    if (format > FORMAT)
        return FAIL(error, ERR_INVALID, "%s has format %u, from a newer ismr; upgrade to open it",
                    name, format);

    uint8_t sum[SUM_BYTES];
    crypto_generichash(sum, sizeof sum, data, size - SUM_BYTES, NULL, 0);
    if (format != FORMAT || sodium_memcmp(sum, data + size - SUM_BYTES, SUM_BYTES) != 0)
        return damaged(name, error);
    *payload = (struct reader){data + HEADER_BYTES, size - HEADER_BYTES - SUM_BYTES, false};
    return OK;
}
