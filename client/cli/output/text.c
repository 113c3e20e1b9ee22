#include "client/cli/output/text.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <utf8proc.h>

bool is_control(int32_t character)
{
    return character < ' ' || (character >= 0x7f && character < 0xa0) ||
           (character >= 0x2028 && character <= 0x202e) ||
           (character >= 0x2066 && character <= 0x2069);
}

/* Writes the escape for one character, whose first byte is `byte`, and returns its length.
 * `character` is negative if that byte is not valid UTF-8. */
static size_t escape(char text[16], int32_t character, uint8_t byte)
{
    if (character == '\n' || character == '\r' || character == '\t')
        return (size_t)snprintf(text, 16, "\\%c", byte == '\n' ? 'n' : byte == '\r' ? 'r' : 't');
    if (character < 0x80)
        return (size_t)snprintf(text, 16, "\\x%02x", byte);
    return (size_t)snprintf(text, 16, "\\u%04x", (unsigned)character);
}

static size_t print_safely(FILE *to, const char *data, size_t size, bool keep_lines)
{
    size_t columns = 0;
    for (size_t at = 0, step; at < size; at += step) {
        const uint8_t *next = (const uint8_t *)data + at;
        int32_t character = -1;
        utf8proc_ssize_t taken = utf8proc_iterate(next, (utf8proc_ssize_t)(size - at), &character);
        step = taken > 0 ? (size_t)taken : 1;
        bool layout =
            *next == '\n' || *next == '\t' || (*next == '\r' && at + 1 < size && next[1] == '\n');

        char text[16];
        size_t length = step;
        if (taken > 0 && (!is_control(character) || (keep_lines && layout))) {
            memcpy(text, next, length);
            columns += (size_t)utf8proc_charwidth(character);
        } else {
            length = escape(text, taken > 0 ? character : -1, *next);
            columns += length;
        }
        if (to)
            fwrite(text, 1, length, to);
    }
    return columns;
}

size_t print_escaped(FILE *to, const char *data, size_t size)
{
    return print_safely(to, data, size, false);
}

size_t print_name(FILE *to, const char *name)
{
    return print_escaped(to, name, strlen(name));
}

void print_file_name(FILE *to, const char *name)
{
    for (const char *backslash; (backslash = strchr(name, '\\')); name = backslash + 1) {
        print_escaped(to, name, (size_t)(backslash - name));
        fputs("\\\\", to);
    }
    print_name(to, name);
}

void print_lines(FILE *to, const char *data, size_t size)
{
    print_safely(to, data, size, true);
}

bool is_screen(FILE *stream)
{
    const char *terminal = getenv("TERM");
    return isatty(fileno(stream)) && !(terminal && strcmp(terminal, "dumb") == 0);
}

const char *style(FILE *to, enum style which)
{
    static const char *const codes[] = {[PLAIN] = "\033[0m",
                                        [BOLD] = "\033[1m",
                                        [RED] = "\033[31m",
                                        [GREEN] = "\033[32m",
                                        [YELLOW] = "\033[33m"};
    const char *refusal = getenv("NO_COLOR");
    return (refusal && *refusal) || !is_screen(to) ? "" : codes[which];
}

const char *format_size(char text[SIZE_TEXT_BYTES], uint64_t bytes)
{
    const char *unit = "KMGTPE";
    double amount = (double)bytes / 1024;
    for (; amount >= 1023.95; unit++)
        amount /= 1024;
    if (bytes < 1024)
        snprintf(text, SIZE_TEXT_BYTES, "%" PRIu64 " B", bytes);
    else
        snprintf(text, SIZE_TEXT_BYTES, "%.1f %ciB", amount, *unit);
    return text;
}

const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}
