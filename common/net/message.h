/* Packing and unpacking of protobuf messages that may be hostile or hold secrets. */
#pragma once

#include <stdbool.h>
#include <string.h>

#include <protobuf-c/protobuf-c.h>

#include "common/base/buffer.h"

/* Appends the packed message to `out`. */
MUST_USE status message_pack(const ProtobufCMessage *message, struct buffer *out,
                             struct error *error);
/* Sets `*message`, a pointer to the descriptor's type. Memory use is capped in proportion to
 * `size`. ERR_INVALID for bytes that are no such message; ERR_UNAVAILABLE if memory ran out. */
MUST_USE status message_unpack(const ProtobufCMessageDescriptor *descriptor, const uint8_t *data,
                               size_t size, void *message, struct error *error);
/* Wipes and frees an unpacked message. Accepts NULL. */
void message_free(void *message);

/* For SCOPED, on a pointer to any unpacked message. */
static inline void message_release(void *pointer)
{
    message_free(*(void **)pointer);
}

/* A bytes field that borrows `data`, for a message that is only packed. */
static inline ProtobufCBinaryData message_bytes(const void *data, size_t size)
{
    return (ProtobufCBinaryData){.len = size, .data = (uint8_t *)data};
}

/* Takes time that depends on the bytes, so it is not for secrets. */
static inline bool same_bytes(ProtobufCBinaryData field, const void *data, size_t size)
{
    return field.len == size && (size == 0 || memcmp(field.data, data, size) == 0);
}
