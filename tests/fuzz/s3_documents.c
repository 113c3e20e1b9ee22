/* Bytes, as each XML document that S3's clients send, and as the text of an answer, which expat
 * must read back. */
#include <expat.h>

#include "client/gateway/protocol/documents.h"
#include "client/gateway/protocol/refusal.h"
#include "client/gateway/protocol/xml.h"
#include "tests/fuzz/fuzz.h"

static struct error error;

static bool same_text(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

/* What was read is written out, and must then read the same. */
static void check_deletions(const struct buffer *document)
{
    SCOPED(deletions_free) struct deletions deletions = {0}, again = {0};
    if (deletions_parse(&deletions, document, &error) != OK) {
        REQUIRE(error.detail == S3_MalformedXML);
        return;
    }
    SCOPED(xml_free) struct xml xml = {0};
    xml_begin(&xml, "Delete");
    for (size_t i = 0; i < deletions.count; i++) {
        const struct deletion *item = &deletions.items[i];
        xml_open(&xml, "Object");
        xml_text(&xml, "Key", item->key);
        xml_text(&xml, "VersionId", item->version);
        xml_text(&xml, "ETag", item->etag);
        xml_text(&xml, "LastModifiedTime", item->modified);
        xml_text(&xml, "Size", item->size);
        xml_close(&xml, "Object");
    }
    xml_bool(&xml, "Quiet", deletions.quiet);
    xml_close(&xml, "Delete");
    MUST(deletions_parse(&again, &xml.text, &error));
    REQUIRE(again.count == deletions.count && again.quiet == deletions.quiet);
    for (size_t i = 0; i < deletions.count; i++) {
        const struct deletion *a = &deletions.items[i], *b = &again.items[i];
        REQUIRE(same_text(a->key, b->key) && same_text(a->version, b->version) &&
                same_text(a->etag, b->etag) && same_text(a->modified, b->modified) &&
                same_text(a->size, b->size));
    }
}

static void check_parts(const struct buffer *document)
{
    SCOPED(buffer_free) struct buffer parts = {0};
    if (parts_parse(&parts, document, &error) != OK) {
        REQUIRE(error.detail == S3_MalformedXML || error.detail == S3_InvalidPart ||
                error.detail == S3_InvalidPartOrder);
        return;
    }
    const struct chosen_part *part = (const struct chosen_part *)parts.data;
    REQUIRE(parts.size > 0 && parts.size % sizeof *part == 0);
    for (size_t i = 0; i < parts.size / sizeof *part; i++)
        REQUIRE(part[i].number > (i > 0 ? part[i - 1].number : 0) && part[i].number <= MAX_PARTS);
}

static void collect(void *read, const char *text, int size)
{
    MUST(buffer_append(read, text, (size_t)size, &error));
}

static void check_writer(const char *text)
{
    SCOPED(xml_free) struct xml xml = {0};
    xml_begin(&xml, "Error");
    xml_text(&xml, "Key", text);
    xml_close(&xml, "Error");

    SCOPED(buffer_free) struct buffer read = {0};
    XML_Parser parser = XML_ParserCreate(NULL);
    REQUIRE(parser && !xml.failed);
    XML_SetUserData(parser, &read);
    XML_SetCharacterDataHandler(parser, collect);
    REQUIRE(XML_Parse(parser, (char *)xml.text.data, (int)xml.text.size, true) == XML_STATUS_OK);
    XML_ParserFree(parser);
    MUST(buffer_append(&read, "", 1, &error));
    REQUIRE(same_text((char *)read.data, text) == xml_can_hold(text));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    SCOPED(buffer_free) struct buffer document = {0};
    MUST(buffer_append(&document, data, size, &error));
    check_deletions(&document);
    check_parts(&document);
    MUST(buffer_append(&document, "", 1, &error));
    check_writer((char *)document.data);
    return 0;
}
