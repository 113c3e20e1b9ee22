#include "client/lib/table/input/lines.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/file.h"

#define PIECE_BYTES (64 * KIB)

status lines_open(struct lines *lines, const char *path, const char *encoding,
                  struct observer *observer, struct error *error)
{
    bool piped = strcmp(path, "-") == 0;
    *lines = (struct lines){.name = piped ? "standard input" : path, .observer = observer};
    lines->decoder = (struct decoder){.name = lines->name, .kind = TEXT_TABLE, .told = encoding};
    lines->fd = piped ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC);
    lines->owns_fd = !piped && lines->fd >= 0;
    struct stat info;
    if (lines->fd < 0 || fstat(lines->fd, &info) != 0)
        return FAIL_ERRNO(error, ERR_INVALID, "cannot open %s", lines->name);
    if (S_ISDIR(info.st_mode))
        return FAIL(error, ERR_INVALID, "%s is a directory; name a file", lines->name);
    lines->total = S_ISREG(info.st_mode) ? (uint64_t)info.st_size : 0;
    return buffer_reserve(&lines->raw, PIECE_BYTES, error);
}

static status decode_piece(struct lines *lines, struct error *error)
{
    struct buffer *raw = &lines->raw;
    size_t got;
    TRY(fd_read(lines->fd, raw->data + raw->size, PIECE_BYTES - raw->size, &got, lines->name,
                error));
    lines->done += got;
    uint64_t total = lines->total ? max64(lines->total, lines->done) : 0;
    TRY(observer_progress(lines->observer, "reading", lines->done, total, error));

    struct reader piece = {.data = raw->data, .size = raw->size + got};
    bool last = piece.size < PIECE_BYTES;
    TRY(decoder_take(&lines->decoder, &piece, last, &lines->text, error));
    memmove(raw->data, piece.data, piece.size);
    raw->size = piece.size;
    lines->ended = last;
    if (last && decoder_guessed_western(&lines->decoder))
        observer_notice(lines->observer,
                        "%s was read as " WESTERN ", since line %" PRIu64
                        " is not UTF-8; if that is wrong, publish again with --encoding",
                        lines->name, lines->decoder.guessed_at);
    return OK;
}

static status read_more(struct lines *lines, struct error *error)
{
    struct buffer *text = &lines->text;
    if (!lines->keep && text->data) {
        text->size -= lines->at.offset;
        memmove(text->data, text->data + lines->at.offset, text->size);
        lines->at.offset = 0;
    }
    TRY(decode_piece(lines, error));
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
                        lines->name, lines->at.line + 1, MAX_ROW_MIB);
        /* Wait for the byte after the line's ending, which tells a CR from a CRLF. */
        if (size + 1 < left || lines->ended) {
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

void lines_unread(struct lines *lines, const struct line *line)
{
    lines->at.offset -= line->size + line->ending;
    lines->at.line -= line->data != NULL;
}

void lines_close(struct lines *lines)
{
    if (lines->owns_fd)
        close(lines->fd);
    decoder_close(&lines->decoder);
    buffer_free(&lines->raw);
    buffer_free(&lines->text);
}
