/* Turns a file's bytes into UTF-8, a piece at a time. Unless told the encoding, it goes by the
 * byte-order mark, then by the zeros of UTF-16, and then by the first byte that is not ASCII. */
#pragma once

#include <iconv.h>

#include "client/lib/observer.h"
#include "common/base/buffer.h"

struct decoder {
    const char *name; /* of the file, for messages */
    struct observer *observer;
    int fd;
    uint64_t done, total; /* bytes; `total` is 0 for a pipe */
    struct buffer raw;    /* read and not yet decoded */
    bool ended;           /* all has been decoded */

    const char *encoding; /* NULL while all has been ASCII */
    bool told;            /* the user named it */
    uint64_t guessed_at;  /* the line from which it was guessed, or 0 */
    bool converts;        /* `converter` is open: the encoding is not UTF-8 */
    iconv_t converter;

    uint64_t line_ends; /* in the text so far */
    bool after_return, started;
};

/* `path` may be "-" and `encoding` NULL. Both must outlive the decoder. Close the decoder even
 * after a failure. */
MUST_USE status decoder_open(struct decoder *decoder, const char *path, const char *encoding,
                             struct observer *observer, struct error *error);
/* Appends whole characters, perhaps none. It drops a byte-order mark at the start of the file, and
 * a Ctrl-Z at its end. */
MUST_USE status decoder_read(struct decoder *decoder, struct buffer *text, struct error *error);
void decoder_close(struct decoder *decoder);
