#include "common/text/utf8.h"

#include <utf8proc.h>

#include "common/base/bytes.h"

size_t mark_prefix(const uint8_t *bytes, size_t size)
{
    size_t length = strlen(UTF8_MARK);
    return size >= length && memcmp(bytes, UTF8_MARK, length) == 0 ? length : 0;
}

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

bool character_is_space(int32_t character)
{
    /* The separators are listed, because Unicode does not promise to keep its categories. */
    return character == ' ' || (character >= '\t' && character <= '\r') || character == 0x85 ||
           character == 0xa0 || character == 0x1680 ||
           (character >= 0x2000 && character <= 0x200a) || character == 0x2028 ||
           character == 0x2029 || character == 0x202f || character == 0x205f ||
           character == 0x3000 || character == 0xfeff;
}

size_t space_prefix(const uint8_t *bytes, size_t size)
{
    size_t at = 0;
    while (at < size) {
        utf8proc_int32_t character = bytes[at];
        utf8proc_ssize_t length =
            character < 0x80
                ? 1
                : utf8proc_iterate(bytes + at, (utf8proc_ssize_t)(size - at), &character);
        if (length < 0 || !character_is_space(character))
            break;
        at += (size_t)length;
    }
    return at;
}
