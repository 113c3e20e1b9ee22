#include "client/lib/unicode/text.h"

#include "client/lib/unicode/normal.h"
#include "common/text/utf8.h"

bool text_is_utf8(ismr_text text)
{
    return text.size == 0 || utf8_prefix((const uint8_t *)text.data, text.size) == text.size;
}

ismr_text text_trim(ismr_text text)
{
    const uint8_t *bytes = (const uint8_t *)text.data;
    size_t before = space_prefix(bytes, text.size), size = text.size - before;
    if (before > 0)
        bytes += before;
    while (size > 0) {
        size_t last = size - 1;
        while (last > 0 && (bytes[last] & 0xc0) == 0x80)
            last--;
        if (space_prefix(bytes + last, size - last) != size - last)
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
