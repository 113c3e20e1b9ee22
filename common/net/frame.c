#include "common/net/frame.h"

#include <sodium.h>

#include "common/net/blocks.h"
#include "common/net/message.h"

static size_t load_prefix(const uint8_t *prefix)
{
    return __builtin_bswap32(load32(prefix));
}

/* Enlarges the frame's buffer in proportion to what the peer has really sent, so that merely
 * announcing a large frame ties up little memory. */
static status grow(struct frame_reader *reader, size_t length, struct error *error)
{
    size_t earned = max64(max64(4 * reader->size, reader->largest), RECORD_BYTES);
    size_t capacity = min64(length, earned + RECORD_BYTES);
    uint8_t *data = block_take(capacity);
    if (!data)
        return FAIL_MEMORY(error);
    if (reader->data)
        memcpy(data, reader->data, reader->size);
    block_give(reader->data, reader->size);
    reader->data = data;
    reader->capacity = capacity;
    return OK;
}

static status read_prefix(struct frame_reader *reader, struct stream *stream, enum frame_step *step,
                          struct error *error)
{
    for (size_t got; reader->prefix_size < PREFIX_BYTES; reader->prefix_size += got) {
        TRY(stream_read(stream, reader->prefix + reader->prefix_size,
                        PREFIX_BYTES - reader->prefix_size, &got, error));
        if (got == 0)
            return OK;
    }
    reader->length = load_prefix(reader->prefix);
    if (reader->length > reader->limit)
        return FAIL(error, ERR_INVALID, "a frame of %zu bytes is over the limit of %zu",
                    reader->length, reader->limit);
    *step = FRAME_ANNOUNCED;
    return OK;
}

status frame_read(struct frame_reader *reader, struct stream *stream, enum frame_step *step,
                  struct error *error)
{
    *step = FRAME_DRY;
    if (reader->prefix_size < PREFIX_BYTES)
        return read_prefix(reader, stream, step, error);

    size_t length = reader->length, got;
    if (!reader->data)
        TRY(grow(reader, length, error));
    for (; reader->size < length; reader->size += got) {
        if (reader->size == reader->capacity)
            TRY(grow(reader, length, error));
        TRY(stream_read(stream, reader->data + reader->size, reader->capacity - reader->size, &got,
                        error));
        if (got == 0)
            return OK;
    }
    reader->largest = max64(reader->largest, length);
    *step = FRAME_WHOLE;
    return OK;
}

void frame_forget(struct frame_reader *reader)
{
    block_give(reader->data, reader->size);
    *reader = (struct frame_reader){.limit = reader->limit, .largest = reader->largest};
}

/* Takes a message piece by piece. Long fields are encrypted straight from where they lie. */
struct packer {
    ProtobufCBuffer base;
    struct stream *stream;
    size_t size, used;
    uint8_t *record; /* for the record that is being gathered */
};

static void pack_piece(ProtobufCBuffer *base, size_t size, const uint8_t *data)
{
    struct packer *packer = (struct packer *)base;
    while (size > 0) {
        size_t taken = packer->size == 0 ? size - size % RECORD_BYTES : 0;
        if (taken > 0) {
            stream_write(packer->stream, data, taken);
        } else {
            taken = min64(size, RECORD_BYTES - packer->size);
            memcpy(packer->record + packer->size, data, taken);
            packer->size += taken;
            packer->used = max64(packer->used, packer->size);
        }
        if (packer->size == RECORD_BYTES) {
            stream_write(packer->stream, packer->record, RECORD_BYTES);
            packer->size = 0;
        }
        data += taken;
        size -= taken;
    }
}

static status make_prefix(uint8_t prefix[PREFIX_BYTES], const ProtobufCMessage *message,
                          struct error *error)
{
    size_t length = protobuf_c_message_get_packed_size(message);
    if (length > MAX_FRAME_BYTES)
        return FAIL(error, ERR_INVALID, "a message of %zu bytes is over the limit of %zu", length,
                    MAX_FRAME_BYTES);
    store32(prefix, __builtin_bswap32((uint32_t)length));
    return OK;
}

status frame_write(struct stream *stream, const ProtobufCMessage *message, struct error *error)
{
    uint8_t prefix[PREFIX_BYTES];
    TRY(make_prefix(prefix, message, error));
    size_t size = PREFIX_BYTES + load_prefix(prefix);
    TRY(stream_reserve(stream, size, error));
    struct packer packer = {.base.append = pack_piece,
                            .stream = stream,
                            .record = block_take(min64(size, RECORD_BYTES))};
    if (!packer.record)
        return FAIL_MEMORY(error);
    pack_piece(&packer.base, PREFIX_BYTES, prefix);
    protobuf_c_message_pack_to_buffer(message, &packer.base);
    stream_write(stream, packer.record, packer.size);
    block_give(packer.record, packer.used);
    return OK;
}

status frame_hold(struct buffer *held, const ProtobufCMessage *message, struct error *error)
{
    uint8_t prefix[PREFIX_BYTES];
    TRY(make_prefix(prefix, message, error));
    TRY(buffer_reserve(held, PREFIX_BYTES + load_prefix(prefix), error));
    TRY(buffer_append(held, prefix, PREFIX_BYTES, error));
    return message_pack(message, held, error);
}

void frame_release(struct buffer *held, struct stream *stream)
{
    for (size_t at = 0, size; at < held->size; at += size) {
        size = PREFIX_BYTES + load_prefix(held->data + at);
        stream_write(stream, held->data + at, size);
    }
    buffer_free(held);
}
