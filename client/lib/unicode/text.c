#include "client/lib/unicode/text.h"

#include <utf8proc.h>

#include "client/lib/unicode/normal.h"
#include "common/base/bytes.h"

size_t ascii_prefix(const uint8_t *bytes, size_t size)
{
    size_t at = 0;
    while (at + 8 <= size && (load64(bytes + at) & 0x8080808080808080) == 0)
        at += 8;
    while (at < size && bytes[at] < 0x80)
        at++;
    return at;
}

static utf8proc_ssize_t character_bytes(const uint8_t *bytes, size_t size)
{
    utf8proc_int32_t character;
    return utf8proc_iterate(bytes, (utf8proc_ssize_t)size, &character);
}

bool starts_utf8(const uint8_t *bytes, size_t size)
{
    return character_bytes(bytes, size) > 1;
}

size_t utf8_prefix(const uint8_t *bytes, size_t size)
{
    size_t at = 0;
    while ((at += ascii_prefix(bytes + at, size - at)) < size) {
        utf8proc_ssize_t length = character_bytes(bytes + at, size - at);
        if (length < 0)
            break;
        at += (size_t)length;
    }
    return at;
}

bool text_is_utf8(ismr_text text)
{
    return text.size == 0 || utf8_prefix((const uint8_t *)text.data, text.size) == text.size;
}

/* The length of the first character if it is white space or a stray byte-order mark, and otherwise
 * 0. */
static size_t space_bytes(const uint8_t *bytes, size_t size)
{
    if (bytes[0] < 0x80)
        return bytes[0] == ' ' || (bytes[0] >= '\t' && bytes[0] <= '\r');
    utf8proc_int32_t character;
    utf8proc_ssize_t length = utf8proc_iterate(bytes, (utf8proc_ssize_t)size, &character);
    if (length < 0)
        return 0;
    /* The separators are listed, because Unicode does not promise to keep its categories. */
    bool space = character == 0x85 || character == 0xa0 || character == 0x1680 ||
                 (character >= 0x2000 && character <= 0x200a) || character == 0x2028 ||
                 character == 0x2029 || character == 0x202f || character == 0x205f ||
                 character == 0x3000 || character == 0xfeff;
    return space ? (size_t)length : 0;
}

ismr_text text_trim(ismr_text text)
{
    const uint8_t *bytes = (const uint8_t *)text.data;
    size_t size = text.size, length;
    while (size > 0 && (length = space_bytes(bytes, size)) > 0) {
        bytes += length;
        size -= length;
    }
    while (size > 0) {
        size_t last = size - 1;
        while (last > 0 && (bytes[last] & 0xc0) == 0x80)
            last--;
        if (space_bytes(bytes + last, size - last) != size - last)
            break;
        size = last;
    }
    return (ismr_text){(const char *)bytes, size};
}

status text_normalise_key(ismr_text key, bool ignore_case, struct buffer *out, struct error *error)
{
    key = text_trim(key);
    const uint8_t *bytes = (const uint8_t *)key.data;
    if (ascii_prefix(bytes, key.size) == key.size) {
        out->size = 0;
        TRY(buffer_append(out, bytes, key.size, error));
        for (size_t i = 0; ignore_case && i < key.size; i++)
            out->data[i] |= (uint8_t)(((unsigned)(bytes[i] - 'A') < 26) << 5);
        return OK;
    }
    return unicode_normalise(key, ignore_case, out, error);
}
