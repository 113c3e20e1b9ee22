#include "client/lib/table/input/lines.h"

#include <inttypes.h>

static status read_more(struct lines *lines, struct error *error)
{
    struct buffer *text = &lines->text;
    if (!lines->keep && text->data) {
        text->size -= lines->at.offset;
        memmove(text->data, text->data + lines->at.offset, text->size);
        lines->at.offset = 0;
    }
    TRY(decoder_read(&lines->decoder, text, error));
    TRY(buffer_reserve(text, 1, error));
    text->data[text->size] = '\0';
    return OK;
}

static status find_line(struct lines *lines, struct line *line, struct error *error)
{
    if (!lines->text.data)
        TRY(read_more(lines, error));
    for (size_t size = 0;;) {
        char *data = (char *)lines->text.data + lines->at.offset;
        size_t left = lines->text.size - lines->at.offset;
        while ((size += strcspn(data + size, "\r\n")) < left && data[size] == '\0')
            size++;
        if (size > MAX_ROW_BYTES)
            return FAIL(error, ERR_INVALID,
                        "%s, line %" PRIu64 ": longer than the limit of %d MiB; shorten it",
                        lines->decoder.name, lines->at.line + 1, MAX_ROW_MIB);
        /* Wait for the byte after the line's ending, which tells a CR from a CRLF. */
        if (size + 1 < left || lines->decoder.ended) {
            size_t ending = size == left ? 0 : data[size] == '\r' && data[size + 1] == '\n' ? 2 : 1;
            *line = (struct line){left > 0 ? data : NULL, size, ending};
            lines->at.offset += size + ending;
            lines->at.line += left > 0;
            return OK;
        }
        TRY(read_more(lines, error));
    }
}

status lines_next(struct lines *lines, struct line *line, struct error *error)
{
    status result = find_line(lines, line, error);
    lines->failed |= result != OK;
    return result;
}

void lines_close(struct lines *lines)
{
    decoder_close(&lines->decoder);
    buffer_free(&lines->text);
}
