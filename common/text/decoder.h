/* The one reader of encodings: turns a file's bytes into UTF-8, a piece at a time. Unless told the
 * encoding, it goes by the byte-order mark, then by the zeros of UTF-16, and then by the first byte
 * that is not ASCII. No I/O. The text may be a secret, so no copy of it is left behind. */
#pragma once

#include <iconv.h>

#include "common/base/buffer.h"

#define WESTERN "Windows-1252"

enum text_kind {
    TEXT_EXACT, /* what cannot be decoded is refused, and no message shows any of it */
    TEXT_TABLE, /* the same, but messages show the byte at fault, and offer --encoding */
    /* Only the ASCII in it matters, so notes around that may be in any encoding, or in several. A
     * byte that cannot be decoded is read as Latin-1. */
    TEXT_LOSSY
};

/* The caller sets the first three fields, and zeros the rest. The strings must outlive it. */
struct decoder {
    const char *name; /* of the file, for messages */
    enum text_kind kind;
    const char *told; /* the encoding that the user named, or NULL */

    const char *encoding; /* NULL while all has been ASCII */
    uint64_t guessed_at;  /* the line from which it was guessed, or 0 */
    bool converts;        /* `converter` is open: the encoding is not UTF-8 */
    iconv_t converter;

    uint64_t line_ends; /* in the text so far */
    bool sniffed, after_return, started;
};

/* Takes a piece from `raw`, and appends whole characters to `text`. Unless the piece is the `last`,
 * it must have at least 4 KiB, and a few bytes stay in `raw` to start the next one. A byte-order
 * mark at the start of the file is dropped, and so is a Ctrl-Z at its end. */
MUST_USE status decoder_take(struct decoder *decoder, struct reader *raw, bool last,
                             struct buffer *text, struct error *error);
void decoder_close(struct decoder *decoder);

/* Whether it took the text for Windows-1252 on a guess, of which the user should be told. */
static inline bool decoder_guessed_western(const struct decoder *decoder)
{
    return decoder->guessed_at && decoder->converts;
}
