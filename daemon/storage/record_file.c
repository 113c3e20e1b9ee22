#include "daemon/storage/record_file.h"

#include <sodium.h>

#include "common/base/bytes.h"
#include "common/base/scope.h"
#include "daemon/storage/files.h"

#define CHECKSUM_BYTES 16

status record_seal(const ProtobufCMessage *message, struct buffer *out, struct error *error)
{
    uint8_t checksum[CHECKSUM_BYTES];
    size_t size = protobuf_c_message_get_packed_size(message);
    TRY(buffer_reserve(out, size + sizeof checksum, error));
    TRY(message_pack(message, out, error));
    crypto_generichash(checksum, sizeof checksum, out->data + out->size - size, size, NULL, 0);
    return buffer_append(out, checksum, sizeof checksum, error);
}

status record_unpack(const char *path, const ProtobufCMessageDescriptor *descriptor,
                     unsigned newest, const uint8_t *data, size_t size, void *message,
                     struct error *error)
{
    /* The format is field 1 of every record, and so is packed first. Check it before the rest is
     * taken to mean anything. */
    struct reader reader = {.data = data, .size = size};
    uint64_t tag = reader_varint(&reader), format = reader_varint(&reader);
    if (tag == 1 << 3 && format > newest)
        return FAIL(error, ERR_INVALID, "%s was written by a newer ismrd; upgrade this one", path);
    status result = tag == 1 << 3 && format > 0
                        ? message_unpack(descriptor, data, size, message, error)
                        : ERR_INVALID;
    if (result == ERR_INVALID)
        return FAIL(error, ERR_CORRUPT, "%s is damaged: it holds an ill-formed record", path);
    return result;
}

status record_open(const char *path, const ProtobufCMessageDescriptor *descriptor, unsigned newest,
                   const struct buffer *record, void *message, struct error *error)
{
    if (record->size < CHECKSUM_BYTES)
        return FAIL(error, ERR_CORRUPT, "%s is damaged: its size is wrong", path);
    uint8_t checksum[CHECKSUM_BYTES];
    size_t size = record->size - sizeof checksum;
    crypto_generichash(checksum, sizeof checksum, record->data, size, NULL, 0);
    if (sodium_memcmp(checksum, record->data + size, sizeof checksum) != 0)
        return FAIL(error, ERR_CORRUPT, "%s is damaged: its checksum is wrong", path);
    return record_unpack(path, descriptor, newest, record->data, size, message, error);
}

status record_write(const char *path, const ProtobufCMessage *message, unsigned flags,
                    struct error *error)
{
    SCOPED(buffer_free) struct buffer content = {0};
    TRY(record_seal(message, &content, error));
    return file_write(path, content.data, content.size, flags, error);
}

status record_read(const char *path, const ProtobufCMessageDescriptor *descriptor, size_t limit,
                   void *message, struct error *error)
{
    SCOPED(buffer_free) struct buffer content = {0};
    TRY(files_check(path, error));
    status result = file_read(path, limit, &content, error);
    if (result == ERR_INVALID)
        return FAIL(error, ERR_CORRUPT, "%s is damaged: its size is wrong", path);
    return result == OK ? record_open(path, descriptor, FILES_FORMAT, &content, message, error)
                        : result;
}
