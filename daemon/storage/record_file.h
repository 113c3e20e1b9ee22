/* Records: one message of proto/disk.proto, then a checksum. Most are small files of their own. */
#pragma once

#include "common/base/file.h"
#include "common/net/message.h"
#include "proto/disk.pb-c.h"

#define DISK_FORMAT 2  /* of the directory, an index and its meta record */
#define FILES_FORMAT 1 /* of the records that are files */

/* Appends the record to `out`. */
MUST_USE status record_seal(const ProtobufCMessage *message, struct buffer *out,
                            struct error *error);
/* Sets `*message`, for message_free. ERR_CORRUPT if the record is damaged, and ERR_INVALID if its
 * format is above `newest`. `path` is the file that held it, for the message. */
MUST_USE status record_open(const char *path, const ProtobufCMessageDescriptor *descriptor,
                            unsigned newest, const struct buffer *record, void *message,
                            struct error *error);
/* As record_open, for a record that has no checksum. */
MUST_USE status record_unpack(const char *path, const ProtobufCMessageDescriptor *descriptor,
                              unsigned newest, const uint8_t *data, size_t size, void *message,
                              struct error *error);

/* `flags` are those of file_write. */
MUST_USE status record_write(const char *path, const ProtobufCMessage *message, unsigned flags,
                             struct error *error);
/* Fails as record_open does, also if the file is over `limit` bytes. ERR_NOT_FOUND if it is absent.
 */
MUST_USE status record_read(const char *path, const ProtobufCMessageDescriptor *descriptor,
                            size_t limit, void *message, struct error *error);
