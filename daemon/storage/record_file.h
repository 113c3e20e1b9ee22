/* Small files that hold one message of proto/disk.proto, then a checksum. */
#pragma once

#include "common/base/file.h"
#include "common/net/message.h"
#include "proto/disk.pb-c.h"

#define DISK_FORMAT 1

/* `flags` are those of file_write. */
MUST_USE status record_write(const char *path, const ProtobufCMessage *message, unsigned flags,
                             struct error *error);
/* Sets `*message`, for message_free. ERR_NOT_FOUND if the file is absent, ERR_CORRUPT if it is
 * damaged or over `limit` bytes, and ERR_INVALID if its format is newer. */
MUST_USE status record_read(const char *path, const ProtobufCMessageDescriptor *descriptor,
                            size_t limit, void *message, struct error *error);
/* Unpacks a record that has no checksum, and fails as record_read does. `path` is the file that
 * held it, for the message. */
MUST_USE status record_unpack(const char *path, const ProtobufCMessageDescriptor *descriptor,
                              const uint8_t *data, size_t size, void *message, struct error *error);
