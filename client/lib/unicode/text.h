/* UTF-8 text as tables treat it: whether it is valid, what counts as white space, and the form in
 * which keys and the names of columns are compared. */
#pragma once

#include <stdbool.h>
#include <string.h>

#include "client/lib/ismr.h"
#include "common/base/buffer.h"

bool text_is_utf8(ismr_text text);

/* A buffer's content, as text. */
static inline ismr_text text_of(const struct buffer *buffer)
{
    return (ismr_text){(const char *)buffer->data, buffer->size};
}

static inline ismr_text text_from(const char *string)
{
    return (ismr_text){string, strlen(string)};
}

/* Whether two texts have the same bytes. */
static inline bool text_equal(ismr_text a, ismr_text b)
{
    return a.size == b.size && (a.size == 0 || memcmp(a.data, b.data, a.size) == 0);
}

/* The part of `text` between the white space at its ends. No NUL need follow it. */
ismr_text text_trim(ismr_text text);

static inline bool text_is_blank(ismr_text text)
{
    bool printable = text.size > 0 && text.data[0] > ' ' && text.data[0] <= '~';
    return !printable && text_trim(text).size == 0;
}

/* Replaces the content of `out` with the form in which keys compare: trimmed and NFC, and folded
 * with `ignore_case`. ERR_INVALID unless `key` is UTF-8. */
MUST_USE status text_normalise_key(ismr_text key, bool ignore_case, struct buffer *out,
                                   struct error *error);
