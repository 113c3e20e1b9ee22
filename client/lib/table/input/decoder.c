#include "client/lib/table/input/decoder.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <strings.h>
#include <sys/stat.h>

#include "client/lib/table/input/sniff.h"
#include "client/lib/unicode/text.h"
#include "common/base/bytes.h"
#include "common/base/file.h"
#include "common/base/scope.h"

#define PIECE_BYTES (64 * KIB)
/* This many bytes at the end of a piece wait for the next, so that a character is judged whole and
 * the last piece is never empty. */
#define HELD_BYTES ((size_t)8)
#define CTRL_Z 0x1a
#define WESTERN "Windows-1252"

static const uint8_t mark[] = {0xef, 0xbb, 0xbf};

static status set_encoding(struct decoder *decoder, const char *encoding, struct error *error)
{
    decoder->encoding = encoding;
    if (strcasecmp(encoding, "UTF-8") == 0 || strcasecmp(encoding, "UTF8") == 0)
        return OK;
    /* Keep two kinds of name from iconv: "" means the locale's encoding, and a suffix such as
     * "//IGNORE" lets it drop characters. */
    errno = EINVAL;
    if (*encoding && !strchr(encoding, '/')) {
        decoder->converter = iconv_open("UTF-8", encoding);
        decoder->converts = (intptr_t)decoder->converter != -1;
    }
    if (decoder->converts)
        return OK;
    if (errno != EINVAL)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot convert from %s", encoding);
    return FAIL(error, ERR_INVALID,
                "the encoding '%s' is unknown; --encoding takes utf-8, utf-16le, windows-1252 "
                "and the other names that `iconv -l` lists",
                encoding);
}

static status fill(struct decoder *decoder, struct error *error)
{
    struct buffer *raw = &decoder->raw;
    size_t got;
    TRY(fd_read(decoder->fd, raw->data + raw->size, PIECE_BYTES - raw->size, &got, decoder->name,
                error));
    raw->size += got;
    decoder->done += got;
    if (raw->size < PIECE_BYTES)
        close_fd(&decoder->fd);
    uint64_t total = decoder->total ? max64(decoder->total, decoder->done) : 0;
    return observer_progress(decoder->observer, "reading", decoder->done, total, error);
}

static void drop(struct buffer *buffer, size_t from, size_t size)
{
    buffer->size -= size;
    memmove(buffer->data + from, buffer->data + from + size, buffer->size - from);
}

status decoder_open(struct decoder *decoder, const char *path, const char *encoding,
                    struct observer *observer, struct error *error)
{
    bool piped = strcmp(path, "-") == 0;
    *decoder = (struct decoder){
        .name = piped ? "standard input" : path, .observer = observer, .told = encoding != NULL};
    decoder->fd =
        piped ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0) : open(path, O_RDONLY | O_CLOEXEC);
    struct stat info;
    if (decoder->fd < 0 || fstat(decoder->fd, &info) != 0)
        return FAIL_ERRNO(error, ERR_INVALID, "cannot open %s", decoder->name);
    if (S_ISDIR(info.st_mode))
        return FAIL(error, ERR_INVALID, "%s is a directory; name a file", decoder->name);
    decoder->total = S_ISREG(info.st_mode) ? (uint64_t)info.st_size : 0;

    struct buffer *raw = &decoder->raw;
    TRY(buffer_reserve(raw, PIECE_BYTES, error));
    TRY(fill(decoder, error));
    const char *format = sniff_binary(raw->data, raw->size);
    if (format && !encoding)
        return FAIL(error, ERR_INVALID, "%s is %s, not text; save or unpack it as CSV first",
                    decoder->name, format);

    /* The names "UTF-16" and "UTF-32" leave the byte order open, so take it from the file. */
    const char *shown = sniff_unicode(raw->data, raw->size);
    if (!encoding || (shown && strlen(encoding) == 6 && strncasecmp(encoding, shown, 6) == 0))
        encoding = shown;
    if (raw->size >= sizeof mark && memcmp(raw->data, mark, sizeof mark) == 0)
        drop(raw, 0, sizeof mark);
    return encoding ? set_encoding(decoder, encoding, error) : OK;
}

static void count_lines(struct decoder *decoder, const uint8_t *text, size_t size)
{
    if (size == 0)
        return;
    uint64_t ends = text[0] == '\r' || (text[0] == '\n' && !decoder->after_return);
    size_t at = 1;
    /* The inner loop has a fixed length, so that compilers vectorise it without special flags. */
    for (; at + 64 <= size; at += 64) {
        uint8_t some = 0;
        for (const uint8_t *byte = text + at; byte < text + at + 64; byte++)
            some = (uint8_t)(some + ((*byte == '\r') | ((*byte == '\n') & (byte[-1] != '\r'))));
        ends += some;
    }
    for (; at < size; at++)
        ends += text[at] == '\r' || (text[at] == '\n' && text[at - 1] != '\r');
    decoder->line_ends += ends;
    decoder->after_return = text[size - 1] == '\r';
}

/* Checks and counts the text from `start` on, which is new. */
static status admit(struct decoder *decoder, struct buffer *text, size_t start, struct error *error)
{
    size_t size = text->size - start;
    const uint8_t *added = text->data + start;
    const uint8_t *zero = decoder->told ? NULL : memchr(added, 0, size);
    count_lines(decoder, added, zero ? (size_t)(zero - added) : size);
    if (zero)
        return FAIL(error, ERR_INVALID,
                    "%s, line %" PRIu64 ": a NUL byte, so this may not be text; if it is, name "
                    "its encoding with --encoding (utf-8 keeps the NULs)",
                    decoder->name, decoder->line_ends + 1);
    if (!decoder->started && size >= sizeof mark && memcmp(added, mark, sizeof mark) == 0)
        drop(text, start, sizeof mark);
    decoder->started |= size > 0;
    return OK;
}

/* Explains why the bytes left in `raw` do not go on in the encoding. */
static status refuse(const struct decoder *decoder, struct error *error)
{
    uint64_t line = decoder->line_ends + 1;
    const struct buffer *raw = &decoder->raw;
    if (!decoder->guessed_at)
        return FAIL(error, ERR_INVALID,
                    "%s, line %" PRIu64 ": the text is not valid %s (byte 0x%02X); mend it, or "
                    "name the right encoding with --encoding",
                    decoder->name, line, decoder->encoding, raw->data[0]);
    if (decoder->converts && !starts_utf8(raw->data, raw->size))
        return FAIL(error, ERR_INVALID,
                    "%s, line %" PRIu64 ": the text is not UTF-8 and does not look like " WESTERN
                    " (byte 0x%02X); name its encoding with --encoding",
                    decoder->name, line, raw->data[0]);
    return FAIL(error, ERR_INVALID,
                "%s, line %" PRIu64 ": mixed encodings: this is %sUTF-8, but text on line %" PRIu64
                " is%s; save the file in one encoding, or name it with --encoding (such as "
                "windows-1252)",
                decoder->name, line, decoder->converts ? "" : "not ", decoder->guessed_at,
                decoder->converts ? " not" : "");
}

/* Converts up to `*size` bytes. Sets it to how many were converted before an invalid or incomplete
 * character. */
static status convert(struct decoder *decoder, size_t *size, struct buffer *text,
                      struct error *error)
{
    char *in = (char *)decoder->raw.data;
    size_t left = *size;
    bool full;
    do {
        TRY(buffer_reserve(text, 3 * left + 64, error));
        char *out = (char *)text->data + text->size;
        size_t room = text->capacity - text->size;
        full = iconv(decoder->converter, &in, &left, &out, &room) == (size_t)-1 && errno == E2BIG;
        /* Flush at the end of the file, as some converters hold a letter back in case an accent
         * follows. */
        if (!full && decoder->fd < 0)
            full = iconv(decoder->converter, NULL, NULL, &out, &room) == (size_t)-1;
        text->size = text->capacity - room;
    } while (full);
    *size -= left;
    return OK;
}

/* Decodes what it can of `raw`, apart from its last `held` bytes. */
static status decode(struct decoder *decoder, size_t held, struct buffer *text, struct error *error)
{
    struct buffer *raw = &decoder->raw;
    size_t start = text->size, size = raw->size - held;
    if (decoder->converts) {
        if (decoder->guessed_at)
            size = western_prefix(raw->data, raw->size, size);
        TRY(convert(decoder, &size, text, error));
    } else {
        size = decoder->encoding ? utf8_prefix(raw->data, size) : ascii_prefix(raw->data, size);
        TRY(buffer_append(text, raw->data, size, error));
    }
    drop(raw, 0, size);
    return admit(decoder, text, start, error);
}

status decoder_read(struct decoder *decoder, struct buffer *text, struct error *error)
{
    struct buffer *raw = &decoder->raw;
    if (decoder->fd >= 0)
        TRY(fill(decoder, error));
    bool last = decoder->fd < 0;
    size_t start = text->size, held = last ? 0 : HELD_BYTES;
    TRY(decode(decoder, held, text, error));
    if (!decoder->encoding && raw->size > held) {
        decoder->guessed_at = decoder->line_ends + 1;
        TRY(set_encoding(decoder, starts_utf8(raw->data, raw->size) ? "UTF-8" : WESTERN, error));
        TRY(decode(decoder, held, text, error));
    }

    /* A character cut by the end of the piece gets another try, at the start of the next. */
    if (!last)
        return raw->size > 2 * HELD_BYTES ? refuse(decoder, error) : OK;
    if (raw->size > 1 || (raw->size == 1 && raw->data[0] != CTRL_Z))
        return refuse(decoder, error);
    if (text->size > start && text->data[text->size - 1] == CTRL_Z)
        text->size--;
    if (decoder->guessed_at && decoder->converts)
        observer_notice(decoder->observer,
                        "%s was read as " WESTERN ", since line %" PRIu64
                        " is not UTF-8; if that is wrong, publish again with --encoding",
                        decoder->name, decoder->guessed_at);
    decoder->ended = true;
    return OK;
}

void decoder_close(struct decoder *decoder)
{
    if (decoder->name)
        close_fd(&decoder->fd);
    if (decoder->converts)
        iconv_close(decoder->converter);
    buffer_free(&decoder->raw);
    *decoder = (struct decoder){0};
}
