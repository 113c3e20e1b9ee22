/* The file is a series of blocks, each after its size in 8 bytes. A block holds whole rows. A row
 * is its line and its count of values, and then each value's size, its bytes and a NUL. */
#include "client/lib/table/input/spool.h"

#include "common/base/bytes.h"
#include "common/base/scope.h"

#define BLOCK_BYTES (256 * KIB)
#define ROW_HEAD_BYTES 12
#define LONG_SIZE 255 /* in place of a size in one byte: the size follows in four */

static status write_block(struct spool *spool, struct error *error)
{
    uint8_t size[8];
    store64(size, spool->block.size);
    TRY(scratch_append(&spool->file, spool->path, size, sizeof size, error));
    TRY(scratch_append(&spool->file, spool->path, spool->block.data, spool->block.size, error));
    spool->block.size = 0;
    return OK;
}

status spool_add(struct spool *spool, const ismr_text *values, size_t count, uint64_t line,
                 struct error *error)
{
    size_t room = ROW_HEAD_BYTES + 6 * count;
    for (size_t i = 0; i < count; i++)
        room += values[i].size;
    TRY(buffer_reserve(&spool->block, room, error));
    uint8_t *to = spool->block.data + spool->block.size;
    store64(to, line);
    store32(to + 8, (uint32_t)count);
    to += ROW_HEAD_BYTES;
    for (size_t i = 0; i < count; i++) {
        *to++ = (uint8_t)min64(values[i].size, LONG_SIZE);
        if (values[i].size >= LONG_SIZE) {
            store32(to, (uint32_t)values[i].size);
            to += 4;
        }
        if (values[i].size > 0)
            to = mempcpy(to, values[i].data, values[i].size);
        *to++ = '\0';
    }
    spool->block.size = (size_t)(to - spool->block.data);
    spool->width = max64(spool->width, count);
    return spool->block.size < BLOCK_BYTES ? OK : write_block(spool, error);
}

static status drain_block(const struct spool *spool, ismr_text *values,
                          const struct input_sink *sink, struct error *error)
{
    for (size_t at = 0; at < spool->block.size;) {
        const uint8_t *head = spool->block.data + at, *from = head + ROW_HEAD_BYTES;
        size_t count = load32(head + 8);
        for (size_t i = 0; i < count; i++) {
            size_t size = *from++;
            if (size == LONG_SIZE) {
                size = load32(from);
                from += 4;
            }
            values[i] = (ismr_text){(const char *)from, size};
            from += size + 1;
        }
        for (size_t i = count; i < spool->width; i++)
            values[i] = (ismr_text){"", 0};
        TRY(sink->row(sink->context, values, load64(head), error));
        at += (size_t)(from - head);
    }
    return OK;
}

status spool_drain(struct spool *spool, const struct input_sink *sink, struct error *error)
{
    SCOPED(buffer_free) struct buffer row = {0};
    TRY(buffer_resize(&row, spool->width * sizeof(ismr_text), error));
    ismr_text *values = (ismr_text *)row.data;
    if (spool->file.size == 0)
        return drain_block(spool, values, sink, error);

    TRY(write_block(spool, error));
    uint8_t size[8];
    for (uint64_t at = 0; at < spool->file.size; at += sizeof size + load64(size)) {
        TRY(observer_progress(spool->observer, "taking rows", at, spool->file.size, error));
        TRY(scratch_read(&spool->file, at, size, sizeof size, error));
        /* Every block has been in this buffer, so it has room. */
        spool->block.size = load64(size);
        TRY(scratch_read(&spool->file, at + sizeof size, spool->block.data, spool->block.size,
                         error));
        TRY(drain_block(spool, values, sink, error));
    }
    return OK;
}

void spool_free(struct spool *spool)
{
    buffer_free(&spool->block);
    scratch_close(&spool->file);
}
