#include "common/text/whole_text.h"

#include <string.h>

#include <utf8proc.h>

#include "common/base/scope.h"
#include "common/text/decoder.h"
#include "common/text/utf8.h"

static status decode_whole(struct decoder *decoder, struct buffer *text, const void *data,
                           size_t size, struct error *error)
{
    text->size = 0;
    TRY(buffer_reserve(text, size + 1, error));
    TRY(decoder_take(decoder, &(struct reader){.data = size ? data : "", .size = size}, true, text,
                     error));
    return buffer_reserve(text, 1, error);
}

/* Turns each CRLF and each CR into LF. */
static void end_lines(struct buffer *text)
{
    size_t kept = 0;
    bool after_return = false;
    for (size_t i = 0; i < text->size; i++) {
        uint8_t byte = text->data[i];
        if (byte != '\n' || !after_return)
            text->data[kept++] = byte == '\r' ? '\n' : byte;
        after_return = byte == '\r';
    }
    text->size = kept;
    text->data[kept] = '\0';
}

status text_read(struct buffer *text, const void *data, size_t size, const char *name,
                 bool *guessed, struct error *error)
{
    SCOPED(decoder_close) struct decoder decoder = {.name = name, .kind = TEXT_EXACT};
    TRY(decode_whole(&decoder, text, data, size, error));
    *guessed = decoder_guessed_western(&decoder);
    end_lines(text);
    return OK;
}

/* The ASCII that stands for a character, or 0 if none should. */
static uint8_t plain_form(int32_t character)
{
    if ((character >= ' ' && character <= '~') || character == '\n' || character == '\r')
        return (uint8_t)character;
    if (character == 0 || utf8proc_category(character) == UTF8PROC_CATEGORY_CF)
        return 0;
    if (character_is_space(character))
        return ' ';
    if (character == 0x2010 || character == 0x2011)
        return '-';
    return character == 0x201c || character == 0x201d ? '"' : '?';
}

status text_read_ascii(struct buffer *text, const void *data, size_t size, const char *name,
                       struct error *error)
{
    SCOPED(decoder_close) struct decoder decoder = {.name = name, .kind = TEXT_LOSSY};
    TRY(decode_whole(&decoder, text, data, size, error));
    size_t kept = 0;
    for (size_t at = 0; at < text->size;) {
        utf8proc_int32_t character;
        utf8proc_ssize_t length =
            utf8proc_iterate(text->data + at, (utf8proc_ssize_t)(text->size - at), &character);
        at += length > 0 ? (size_t)length : 1;
        text->data[kept] = length > 0 ? plain_form(character) : '?';
        kept += text->data[kept] != 0;
    }
    text->size = kept;
    end_lines(text);
    return OK;
}

status text_read_word(struct buffer *text, const char *pasted, struct error *error)
{
    TRY(text_read_ascii(text, pasted, strlen(pasted), "it", error));
    size_t before = strspn((const char *)text->data, " \n\"'`<(?");
    while (text->size > before && strchr(" \n\"'`>)?.,;", text->data[text->size - 1]))
        text->size--;
    text->size -= before;
    memmove(text->data, text->data + before, text->size);
    text->data[text->size] = '\0';
    return OK;
}
