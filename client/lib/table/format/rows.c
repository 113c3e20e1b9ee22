#include "client/lib/table/format/rows.h"

#include <string.h>

#include "common/base/bytes.h"

/* An entry starts with a varint of its body's size plus 1, so that a zero can mean padding. */
static size_t put_prefix(uint8_t prefix[10], size_t body_size)
{
    size_t length = 0, value = body_size + 1;
    for (; value >= 0x80; value >>= 7)
        prefix[length++] = (uint8_t)(value | 0x80);
    prefix[length] = (uint8_t)value;
    return length + 1;
}

size_t entry_bytes(size_t body_size)
{
    uint8_t prefix[10];
    return put_prefix(prefix, body_size) + body_size;
}

static status open_row(struct packer *packer, struct error *error)
{
    if (packer->row.size > 0)
        return OK;
    TRY(buffer_reserve(&packer->row, packer->row_bytes, error));
    store32(packer->row.data, (uint32_t)(packer->row_bytes - ROW_HEADER_BYTES));
    packer->row.size = ROW_HEADER_BYTES;
    packer->started = false;
    return OK;
}

static status close_row(struct packer *packer, struct error *error)
{
    TRY(buffer_resize(&packer->row, packer->row_bytes, error));
    packer->row.size = 0;
    packer->rows++;
    return packer->emit(packer->context, packer->row.data, error);
}

static status pour(struct packer *packer, const uint8_t *data, size_t size, struct error *error)
{
    for (size_t part; size > 0; data += part, size -= part) {
        TRY(open_row(packer, error));
        part = min64(size, packer->row_bytes - packer->row.size);
        memcpy(packer->row.data + packer->row.size, data, part);
        packer->row.size += part;
        if (packer->row.size == packer->row_bytes)
            TRY(close_row(packer, error));
    }
    return OK;
}

status packer_add(struct packer *packer, const uint8_t *body, size_t size, struct error *error)
{
    TRY(open_row(packer, error));
    if (!packer->started)
        store32(packer->row.data, (uint32_t)(packer->row.size - ROW_HEADER_BYTES));
    packer->started = true;
    uint8_t prefix[10];
    TRY(pour(packer, prefix, put_prefix(prefix, size), error));
    return pour(packer, body, size, error);
}

status packer_pad(struct packer *packer, uint64_t rows, struct error *error)
{
    while (packer->rows < rows) {
        TRY(open_row(packer, error));
        TRY(close_row(packer, error));
    }
    return OK;
}

void packer_free(struct packer *packer)
{
    buffer_free(&packer->row);
}

status rows_parse(uint8_t *rows, size_t count, size_t row_bytes, entry_fn *visit, void *context,
                  struct error *error)
{
    if (row_bytes <= ROW_HEADER_BYTES)
        return FAIL(error, ERR_CORRUPT, "the table's rows are ill-formed");
    size_t room = row_bytes - ROW_HEADER_BYTES, end = count * room, at = end;
    for (size_t i = 0; i < count; i++) {
        size_t first = load32(rows + i * row_bytes);
        if (first > room)
            return FAIL(error, ERR_CORRUPT, "the table's rows are ill-formed");
        if (first < room)
            at = min64(at, i * room + first);
        memmove(rows + i * room, rows + i * row_bytes + ROW_HEADER_BYTES, room);
    }
    while (at < end) {
        if (rows[at] == 0) {
            at += room - at % room;
            continue;
        }
        struct reader reader = {rows + at, end - at, false};
        size_t size = reader_varint(&reader) - 1;
        const uint8_t *body = reader_take(&reader, size);
        if (!body)
            break; /* An entry that runs past the window belongs to another bin. */
        TRY(visit(context, body, size, error));
        at = end - reader.size;
    }
    return OK;
}

status rows_parse_next(struct buffer *pending, const uint8_t *row, size_t row_bytes,
                       entry_fn *visit, void *context, struct error *error)
{
    TRY(buffer_append(pending, row + ROW_HEADER_BYTES, row_bytes - ROW_HEADER_BYTES, error));
    struct reader rest = {pending->data, pending->size, false};
    while (rest.size > 0 && rest.data[0] != 0) {
        struct reader entry = rest;
        size_t size = reader_varint(&entry) - 1;
        const uint8_t *body = reader_take(&entry, size);
        if (!body) {
            if (rest.size < pending->size)
                memmove(pending->data, rest.data, rest.size);
            pending->size = rest.size;
            return OK;
        }
        TRY(visit(context, body, size, error));
        rest = entry;
    }
    pending->size = 0;
    return OK;
}
