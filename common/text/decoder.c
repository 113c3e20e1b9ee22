#include "common/text/decoder.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

#include "common/base/bytes.h"
#include "common/base/scope.h"
#include "common/text/sniff.h"
#include "common/text/utf8.h"

/* This many bytes at the end of a piece wait for the next, so that a character is judged whole and
 * the last piece is never empty. */
#define HELD_BYTES ((size_t)8)
#define CTRL_Z 0x1a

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

/* The encoding of TEXT_LOSSY. Only the very start counts, since PowerShell appends UTF-16 to any
 * file. A mark counts only with zeros, since a shell's $(cat FILE) drops those and keeps it. */
static const char *lossy_encoding(const struct reader *raw)
{
    const char *shown = sniff_unicode(raw->data, min64(raw->size, 16));
    return shown && memchr(raw->data, 0, raw->size) ? shown : "UTF-8";
}

static status sniff(struct decoder *decoder, struct reader *raw, struct error *error)
{
    decoder->sniffed = true;
    const char *format = sniff_binary(raw->data, raw->size), *told = decoder->told;
    if (format && !told)
        return FAIL(error, ERR_INVALID, "%s is %s, not text; save or unpack it as %s first",
                    decoder->name, format, decoder->kind == TEXT_TABLE ? "CSV" : "plain text");

    const char *encoding =
        decoder->kind == TEXT_LOSSY ? lossy_encoding(raw) : sniff_unicode(raw->data, raw->size);
    /* The names "UTF-16" and "UTF-32" leave the byte order open, so take it from the file. */
    if (told && !(encoding && strlen(told) == 6 && strncasecmp(told, encoding, 6) == 0))
        encoding = told;
    reader_take(raw, mark_prefix(raw->data, raw->size));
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
        const uint8_t *byte = text + at, *before = byte - 1;
        for (size_t i = 0; i < 64; i++)
            some =
                (uint8_t)(some + ((byte[i] == '\r') | ((byte[i] == '\n') & (before[i] != '\r'))));
        ends += some;
    }
    for (; at < size; at++)
        ends += text[at] == '\r' || (text[at] == '\n' && text[at - 1] != '\r');
    decoder->line_ends += ends;
    decoder->after_return = text[size - 1] == '\r';
}

static const char *advice(const struct decoder *decoder)
{
    return decoder->kind == TEXT_TABLE ? "name its encoding with --encoding" : "save it as UTF-8";
}

/* Checks and counts the text from `start` on, which is new. */
static status admit(struct decoder *decoder, struct buffer *text, size_t start, struct error *error)
{
    size_t size = text->size - start;
    uint8_t *added = text->data + start;
    const uint8_t *zero =
        decoder->told || decoder->kind == TEXT_LOSSY ? NULL : memchr(added, 0, size);
    count_lines(decoder, added, zero ? (size_t)(zero - added) : size);
    if (zero)
        return FAIL(error, ERR_INVALID,
                    "%s, line %" PRIu64 ": a NUL byte, so this may not be text; if it is, %s%s",
                    decoder->name, decoder->line_ends + 1, advice(decoder),
                    decoder->kind == TEXT_TABLE ? " (utf-8 keeps the NULs)" : "");
    size_t mark = decoder->started ? 0 : mark_prefix(added, size);
    if (mark > 0)
        memmove(added, added + mark, size - mark);
    text->size -= mark;
    decoder->started |= size > 0;
    return OK;
}

/* Explains why the bytes left in `raw` do not go on in the encoding. */
static status refuse(const struct decoder *decoder, const struct reader *raw, struct error *error)
{
    uint64_t line = decoder->line_ends + 1;
    char byte[16] = "";
    if (decoder->kind == TEXT_TABLE)
        snprintf(byte, sizeof byte, " (byte 0x%02X)", raw->data[0]);
    if (!decoder->guessed_at)
        return FAIL(error, ERR_INVALID,
                    "%s, line %" PRIu64 ": the text is not valid %s%s; mend it, or %s",
                    decoder->name, line, decoder->encoding, byte, advice(decoder));
    if (decoder->converts && !starts_utf8(raw->data, raw->size))
        return FAIL(error, ERR_INVALID,
                    "%s, line %" PRIu64 ": the text is not UTF-8 and does not look like " WESTERN
                    "%s; %s",
                    decoder->name, line, byte, advice(decoder));
    return FAIL(error, ERR_INVALID,
                "%s, line %" PRIu64 ": mixed encodings: this is %sUTF-8, but text on line %" PRIu64
                " is%s; save the file in one encoding%s",
                decoder->name, line, decoder->converts ? "" : "not ", decoder->guessed_at,
                decoder->converts ? " not" : "",
                decoder->kind == TEXT_TABLE ? ", or name it with --encoding (such as windows-1252)"
                                            : "");
}

/* Converts up to `*size` bytes. Sets it to how many were converted before an invalid or incomplete
 * character. */
static status convert(struct decoder *decoder, const uint8_t *bytes, size_t *size, bool last,
                      struct buffer *text, struct error *error)
{
    char *in = (char *)bytes;
    size_t left = *size;
    bool full;
    do {
        TRY(buffer_reserve(text, min64(3 * left, 256 * KIB) + 64, error));
        char *out = (char *)text->data + text->size;
        size_t room = text->capacity - text->size;
        full = iconv(decoder->converter, &in, &left, &out, &room) == (size_t)-1 && errno == E2BIG;
        /* Flush at the end of the file, as some converters hold a letter back in case an accent
         * follows. */
        if (!full && last)
            full = iconv(decoder->converter, NULL, NULL, &out, &room) == (size_t)-1;
        text->size = text->capacity - room;
    } while (full);
    *size -= left;
    return OK;
}

/* Decodes what it can of `raw`, apart from its last `held` bytes. */
static status decode(struct decoder *decoder, struct reader *raw, size_t held, struct buffer *text,
                     struct error *error)
{
    size_t start = text->size, size = raw->size - held;
    if (decoder->converts) {
        if (decoder->guessed_at)
            size = western_prefix(raw->data, raw->size, size);
        TRY(convert(decoder, raw->data, &size, held == 0, text, error));
    } else {
        size = decoder->encoding ? utf8_prefix(raw->data, size) : ascii_prefix(raw->data, size);
        TRY(buffer_append(text, raw->data, size, error));
    }
    reader_take(raw, size);
    return admit(decoder, text, start, error);
}

/* Passes over a code unit that cannot be decoded, and appends a character in its place. */
static status stand_in(const struct decoder *decoder, struct reader *raw, struct buffer *text,
                       struct error *error)
{
    size_t unit = unit_bytes(decoder->encoding);
    uint8_t byte = *reader_take(raw, min64(unit, raw->size));
    if (unit > 1)
        return buffer_append(text, "?", 1, error);
    return buffer_append(text, (uint8_t[]){0xc0 | byte >> 6, 0x80 | (byte & 0x3f)}, 2, error);
}

/* Whether more is left of a piece than may be. A character that is cut by its end gets another try,
 * at the start of the next. */
static bool is_stuck(const struct reader *raw, bool last)
{
    if (!last)
        return raw->size > 2 * HELD_BYTES;
    return raw->size > 1 || (raw->size == 1 && raw->data[0] != CTRL_Z);
}

status decoder_take(struct decoder *decoder, struct reader *raw, bool last, struct buffer *text,
                    struct error *error)
{
    if (!decoder->sniffed)
        TRY(sniff(decoder, raw, error));
    size_t start = text->size, held = last ? 0 : HELD_BYTES;
    TRY(decode(decoder, raw, held, text, error));
    if (!decoder->encoding && raw->size > held) {
        decoder->guessed_at = decoder->line_ends + 1;
        TRY(set_encoding(decoder, starts_utf8(raw->data, raw->size) ? "UTF-8" : WESTERN, error));
        TRY(decode(decoder, raw, held, text, error));
    }
    while (is_stuck(raw, last)) {
        if (decoder->kind != TEXT_LOSSY)
            return refuse(decoder, raw, error);
        TRY(stand_in(decoder, raw, text, error));
        TRY(decode(decoder, raw, held, text, error));
    }
    if (last && text->size > start && text->data[text->size - 1] == CTRL_Z)
        text->size--;
    return OK;
}

/* glibc passes text through a buffer of some 8,000 characters, which it frees unwiped. Converting
 * more zeros than that overwrites it, however few of them fit the output. */
static void wipe_converter(iconv_t converter)
{
    size_t left = 64 * KIB, room = 8;
    SCOPED(free_pointer) char *zeros = scoped_calloc(left, 1);
    char few[8], *in = zeros, *out = few;
    if (zeros)
        iconv(converter, &in, &left, &out, &room);
}

void decoder_close(struct decoder *decoder)
{
    if (decoder->converts) {
        wipe_converter(decoder->converter);
        iconv_close(decoder->converter);
    }
    *decoder = (struct decoder){0};
}
