#include "client/gateway/protocol/xml.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include <utf8proc.h>

#include "client/gateway/protocol/values.h"

static void put_bytes(struct xml *xml, const char *data, size_t size)
{
    struct error error;
    if (!xml->failed && buffer_append(&xml->text, data, size, &error) != OK)
        xml->failed = true;
}

static void put(struct xml *xml, const char *text)
{
    put_bytes(xml, text, strlen(text));
}

static void put_tag(struct xml *xml, const char *start, const char *name, const char *end)
{
    put(xml, start);
    put(xml, name);
    put(xml, end);
}

void xml_begin(struct xml *xml, const char *root)
{
    put(xml, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
    put_tag(xml, "<", root,
            strcmp(root, "Error") == 0 ? ">"
                                       : " xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\">");
}

void xml_open(struct xml *xml, const char *name)
{
    put_tag(xml, "<", name, ">");
}

void xml_close(struct xml *xml, const char *name)
{
    put_tag(xml, "</", name, ">");
}

/* Whether XML 1.0 can hold the first character. A byte that starts none counts as one. */
static bool can_hold_first(const char *text, size_t *length)
{
    utf8proc_int32_t character = (uint8_t)*text;
    utf8proc_ssize_t size = 1;
    if (character >= 0x80)
        size =
            utf8proc_iterate((const uint8_t *)text, (utf8proc_ssize_t)strnlen(text, 4), &character);
    *length = size > 0 ? (size_t)size : 1;
    if (size < 0 || character == 0xfffe || character == 0xffff)
        return false;
    return character >= ' ' || character == '\t' || character == '\n' || character == '\r';
}

bool xml_can_hold(const char *text)
{
    for (size_t length; *text; text += length)
        if (!can_hold_first(text, &length))
            return false;
    return true;
}

void xml_text(struct xml *xml, const char *name, const char *text)
{
    static const char *const references[256] = {
        ['\t'] = "&#9;", ['\n'] = "&#10;", ['\r'] = "&#13;", ['"'] = "&quot;",
        ['&'] = "&amp;", ['<'] = "&lt;",   ['>'] = "&gt;",
    };
    if (!text)
        return;
    xml_open(xml, name);
    const char *unwritten = text;
    for (size_t length; *text; text += length) {
        const char *instead =
            can_hold_first(text, &length) ? references[(uint8_t)*text] : "\xef\xbf\xbd";
        if (instead) {
            put_bytes(xml, unwritten, (size_t)(text - unwritten));
            put(xml, instead);
            unwritten = text + length;
        }
    }
    put(xml, unwritten);
    xml_close(xml, name);
}

void xml_number(struct xml *xml, const char *name, uint64_t number)
{
    char text[24];
    snprintf(text, sizeof text, "%" PRIu64, number);
    xml_text(xml, name, text);
}

void xml_bool(struct xml *xml, const char *name, bool value)
{
    xml_text(xml, name, value ? "true" : "false");
}

void xml_time(struct xml *xml, const char *name, int64_t seconds)
{
    char text[TIME_TEXT_BYTES];
    time_format_iso(text, seconds);
    xml_text(xml, name, text);
}

void xml_free(struct xml *xml)
{
    buffer_free(&xml->text);
    xml->failed = false;
}
