#include "common/text/sniff.h"

#include "common/base/bytes.h"
#include "common/text/utf8.h"

#define FOREIGN_RUN 4

struct signature {
    const char *bytes;
    size_t size;
    const char *meaning;
};

static const char *match(const struct signature *table, size_t count, const uint8_t *bytes,
                         size_t size)
{
    for (size_t i = 0; i < count; i++)
        if (size >= table[i].size && memcmp(bytes, table[i].bytes, table[i].size) == 0)
            return table[i].meaning;
    return NULL;
}

const char *sniff_binary(const uint8_t *bytes, size_t size)
{
    static const struct signature formats[] = {
        {"PK\x03\x04", 4, "an office document (.xlsx, .ods, .docx) or a ZIP archive"},
        {"\xd0\xcf\x11\xe0", 4, "an office document (.xls, .doc)"},
        {"\x1f\x8b", 2, "compressed with gzip"},
        {"\x28\xb5\x2f\xfd", 4, "compressed with zstd"},
        {"\xfd\x37zXZ", 5, "compressed with xz"},
        {"PAR1\x15", 5, "a Parquet file"},
        {"SQLite format 3", 16, "an SQLite database"},
        {"%PDF-1.", 7, "a PDF"},
        {"{\\rtf1", 6, "a Rich Text document"},
    };
    return match(formats, COUNT_OF(formats), bytes, size);
}

/* Whether the bytes look like UTF-16 with the high half of each unit at offset `high`. */
static bool is_utf16(const uint8_t *bytes, size_t size, size_t high)
{
    size_t units = size / 2, narrow = 0, line_ends = 0;
    for (size_t i = 0; i < units; i++) {
        uint8_t low = bytes[2 * i + 1 - high];
        if (bytes[2 * i + high] != 0)
            continue;
        if (low == 0)
            return false;
        narrow++;
        line_ends += low == '\n' || low == '\r';
    }
    if (line_ends > 0)
        return narrow > 1 && narrow >= units / 8;
    return narrow > 1 && narrow > units / 2;
}

const char *sniff_unicode(const uint8_t *bytes, size_t size)
{
    static const struct signature marks[] = {
        {UTF8_MARK, 3, "UTF-8"},         {"\xff\xfe\0\0", 4, "UTF-32LE"},
        {"\0\0\xfe\xff", 4, "UTF-32BE"}, {"\xff\xfe", 2, "UTF-16LE"},
        {"\xfe\xff", 2, "UTF-16BE"},
    };
    const char *marked = match(marks, COUNT_OF(marks), bytes, size);
    if (marked)
        return marked;
    size = min64(size, 4 * KIB);
    bool little = is_utf16(bytes, size, 1), big = is_utf16(bytes, size, 0);
    return little == big ? NULL : little ? "UTF-16LE" : "UTF-16BE";
}

size_t unit_bytes(const char *encoding)
{
    if (encoding && strncmp(encoding, "UTF-16", 6) == 0)
        return 2;
    return encoding && strncmp(encoding, "UTF-32", 6) == 0 ? 4 : 1;
}

bool sniff_line_feed(const uint8_t *bytes, size_t size)
{
    const char *encoding = sniff_unicode(bytes, size);
    size_t unit = unit_bytes(encoding);
    uint8_t feed[4] = {0};
    feed[unit > 1 && strstr(encoding, "BE") ? unit - 1 : 0] = '\n';
    return size > 0 && size % unit == 0 && memcmp(bytes + size - unit, feed, unit) == 0;
}

size_t western_prefix(const uint8_t *bytes, size_t size, size_t limit)
{
    size_t at = 0;
    for (; (at += ascii_prefix(bytes + at, limit - at)) < limit; at++) {
        size_t run = 0;
        while (run < FOREIGN_RUN && at + run < size && bytes[at + run] >= 0xc0)
            run++;
        if (run == FOREIGN_RUN || starts_utf8(bytes + at, size - at))
            break;
    }
    return at;
}
