#include "client/lib/directory/extent_format.h"

#include "client/lib/home/record.h"

void position_store(uint8_t to[POSITION_BYTES], uint64_t position)
{
    store64(to, __builtin_bswap64(position));
}

uint64_t position_load(const uint8_t from[POSITION_BYTES])
{
    return __builtin_bswap64(load64(from));
}

/* A lost extent takes as many bytes as a pinned one, so that daemons cannot tell from the size of
 * the directory how much a repair gave up. */
status extent_encode(const struct extent *extent, struct buffer *out, struct error *error)
{
    uint8_t stamp[8];
    store64(stamp, extent->stamp);
    TRY(buffer_append_varint(out, extent->length, error));
    TRY(buffer_append(out, stamp, sizeof stamp, error));
    TRY(buffer_append_varint(out, extent->version, error));
    TRY(buffer_append_varint(out, extent->pin, error));
    return buffer_append(out, extent->hash, extent->pin == PIN_NONE ? 0 : SHA256_BYTES, error);
}

bool extent_decode(struct extent *extent, struct reader *in, size_t capacity)
{
    extent->length = reader_varint(in);
    const uint8_t *stamp = reader_take(in, 8);
    extent->version = reader_varint(in);
    uint64_t pin = reader_varint(in), group_bytes = group_slots(capacity) * capacity;
    const uint8_t *hash = pin != PIN_NONE ? reader_take(in, SHA256_BYTES) : NULL;
    if (in->failed || pin > PIN_LOST)
        return false;
    extent->stamp = load64(stamp);
    extent->pin = (enum pin)pin;
    if (hash)
        memcpy(extent->hash, hash, SHA256_BYTES);
    uint64_t unit = extent->position % capacity == 0 ? group_bytes : capacity;
    return extent->stamp != 0 && extent->length > 0 && extent->position / capacity < MAX_SLOTS &&
           extent->length <= unit - extent->position % unit;
}

status reference_add(struct buffer *reference, const struct extent *extent, struct error *error)
{
    uint8_t position[POSITION_BYTES];
    position_store(position, extent->position);
    TRY(buffer_append(reference, position, sizeof position, error));
    return extent_encode(extent, reference, error);
}

bool reference_next(struct reader *reference, size_t capacity, struct extent *extent)
{
    const uint8_t *position = reference->size > 0 ? reader_take(reference, POSITION_BYTES) : NULL;
    if (!position)
        return false;
    *extent = (struct extent){.position = position_load(position), .is_page = true};
    reference->failed |= !extent_decode(extent, reference, capacity) || extent->pin != PIN_SET ||
                         extent->position % capacity != 0;
    return !reference->failed;
}
