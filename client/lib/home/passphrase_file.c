#include "client/lib/home/passphrase_file.h"

#include <errno.h>
#include <unistd.h>

#include "client/lib/unicode/text.h"
#include "common/base/scope.h"
#include "common/text/sniff.h"
#include "common/text/utf8.h"
#include "common/text/whole_text.h"

/* The longest passphrase in UTF-32, with a byte-order mark and a CRLF. */
#define MAX_LINE_BYTES (4 * (ISMR_MAX_PASSPHRASE + 3))

/* Reads byte by byte, so that a pipe keeps what follows the line. */
static status read_line(struct buffer *line, int fd, struct observer *observer, struct error *error)
{
    TRY(buffer_reserve(line, MAX_LINE_BYTES, error));
    while (line->size < MAX_LINE_BYTES && !sniff_line_feed(line->data, line->size)) {
        ssize_t count = read(fd, line->data + line->size, 1);
        if (count == 0)
            break;
        if (count < 0 && errno != EINTR)
            return FAIL_ERRNO(error, ERR_INVALID, "cannot read it");
        if (count < 0)
            TRY(observer_poll(observer, error));
        line->size += count > 0;
    }
    return OK;
}

static ismr_text first_line(const struct buffer *text)
{
    const uint8_t *end = memchr(text->data, '\n', text->size);
    return (ismr_text){(const char *)text->data, end ? (size_t)(end - text->data) : text->size};
}

/* The bytes before the first LF, without a CR at their end or UTF-8's mark at their start. */
static ismr_text bare_bytes(const struct buffer *raw)
{
    ismr_text line = first_line(raw);
    line.size -= line.size > 0 && line.data[line.size - 1] == '\r';
    size_t mark = mark_prefix(raw->data, line.size);
    return (ismr_text){line.data + mark, line.size - mark};
}

/* Decodes `raw`. ERR_INVALID if it is not text. */
static status decode(struct buffer *text, const struct buffer *raw, struct error *error)
{
    bool guessed;
    TRY(text_read(text, raw->data, raw->size, "it", &guessed, error));
    /* Random bytes often pass for Windows-1252, and must not be cut short at a CR among them. */
    if (guessed && first_line(text).size + 1 < text->size)
        return FAIL(error, ERR_INVALID, "it is not text");
    return OK;
}

static bool take(struct passphrase *passphrase, ismr_text line)
{
    if (line.size > sizeof passphrase->text)
        return false;
    memcpy(passphrase->text, line.data, line.size);
    passphrase->size = line.size;
    return true;
}

status passphrase_read(struct passphrase *passphrase, struct passphrase *undecoded, int fd,
                       bool is_new, struct observer *observer, struct error *error)
{
    SCOPED(buffer_free) struct buffer raw = {0};
    SCOPED(buffer_free) struct buffer text = {0};
    passphrase_wipe(undecoded);
    TRY(read_line(&raw, fd, observer, error));
    status result = decode(&text, &raw, error);
    /* A document's first line is much the same in every such file, and so is no secret. */
    if (result != OK && (result != ERR_INVALID || (is_new && sniff_binary(raw.data, raw.size))))
        return result;

    ismr_text bytes = bare_bytes(&raw);
    if (result == OK && take(passphrase, first_line(&text))) {
        if (!is_new && !text_equal(bytes, first_line(&text)))
            take(undecoded, bytes);
        return OK;
    }
    if (!take(passphrase, bytes))
        return FAIL(error, ERR_INVALID, "its first line is longer than %d bytes",
                    ISMR_MAX_PASSPHRASE);
    if (is_new)
        observer_notice(observer, "the passphrase cannot be read as text, so its bytes are taken "
                                  "as they are. Only that file will give them; keep it unchanged");
    return OK;
}
