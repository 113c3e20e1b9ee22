/* Comparing and copying protobuf messages. */
#pragma once

#include <stdbool.h>
#include <string.h>

#include "common/net/message.h"
#include "proto/wire.pb-c.h"

/* Takes time that depends on the bytes, so it is not for secrets. */
static inline bool same_bytes(ProtobufCBinaryData field, const void *data, size_t size)
{
    return field.len == size && (size == 0 || memcmp(field.data, data, size) == 0);
}

bool same_revision(const Ismr__Revision *a, const Ismr__Revision *b);

/* Sets `*copy`, a pointer to the message's type, to a deep copy for message_free. */
MUST_USE status message_copy(void *copy, const ProtobufCMessage *message, struct error *error);
