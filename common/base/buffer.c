#include "common/base/buffer.h"

#include <stdlib.h>

#include <sodium.h>

#include "common/base/bytes.h"

status buffer_reserve(struct buffer *buffer, size_t more, struct error *error)
{
    if (buffer->data && more <= buffer->capacity - buffer->size)
        return OK;
    if (more > SIZE_MAX / 4 - buffer->size)
        return FAIL_MEMORY(error);

    /* Copy and wipe rather than call realloc, which could leave a copy of a secret behind. */
    size_t size = buffer->size;
    size_t capacity = max64(max64(size + more, 2 * buffer->capacity), 64);
    uint8_t *data = malloc(capacity);
    if (!data)
        return FAIL_MEMORY(error);
    if (buffer->data)
        memcpy(data, buffer->data, size);
    buffer_free(buffer);
    *buffer = (struct buffer){data, size, capacity};
    return OK;
}

status buffer_resize(struct buffer *buffer, size_t size, struct error *error)
{
    size_t more = size > buffer->size ? size - buffer->size : 0;
    TRY(buffer_reserve(buffer, more, error));
    memset(buffer->data + buffer->size, 0, more);
    buffer->size = size;
    return OK;
}

status buffer_append(struct buffer *buffer, const void *data, size_t size, struct error *error)
{
    TRY(buffer_reserve(buffer, size, error));
    if (size > 0)
        memcpy(buffer->data + buffer->size, data, size);
    buffer->size += size;
    return OK;
}

status buffer_append_varint(struct buffer *buffer, uint64_t value, struct error *error)
{
    TRY(buffer_reserve(buffer, 10, error));
    for (; value >= 0x80; value >>= 7)
        buffer->data[buffer->size++] = (uint8_t)(value | 0x80);
    buffer->data[buffer->size++] = (uint8_t)value;
    return OK;
}

void buffer_free(struct buffer *buffer)
{
    if (buffer->data)
        sodium_memzero(buffer->data, buffer->capacity);
    free(buffer->data);
    *buffer = (struct buffer){0};
}

const uint8_t *reader_take(struct reader *reader, size_t size)
{
    if (reader->failed || size > reader->size) {
        reader->failed = true;
        return NULL;
    }
    const uint8_t *taken = reader->data;
    if (size > 0)
        reader->data += size;
    reader->size -= size;
    return taken;
}

uint64_t reader_varint(struct reader *reader)
{
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
        const uint8_t *byte = reader_take(reader, 1);
        if (!byte || (shift == 63 && *byte > 1))
            break;
        value |= (uint64_t)(*byte & 0x7f) << shift;
        if (*byte < 0x80)
            return value;
    }
    reader->failed = true;
    return 0;
}
