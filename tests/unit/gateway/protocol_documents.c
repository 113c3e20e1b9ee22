#include "client/gateway/protocol/documents.h"
#include "client/gateway/protocol/xml.h"
#include "tests/unit/gateway/protocol_support.h"

#define OBJECT "<Object><Key>k</Key></Object>"
#define DELETE(inside) "<Delete>" inside "</Delete>"
#define MD5 "25f9e794323b453885f5181f1b624d0b"
#define PART(number, etag, more)                                                                   \
    "<Part><PartNumber>" number "</PartNumber><ETag>" etag "</ETag>" more "</Part>"
#define COMPLETE(inside) "<CompleteMultipartUpload>" inside "</CompleteMultipartUpload>"
#define CRC32 "<ChecksumCRC32>y/Q5Jg==</ChecksumCRC32>"
#define FFFD "\xef\xbf\xbd"

static struct deletions deletions;
static struct buffer parts;

static status read_deletions(const char *text)
{
    deletions_free(&deletions);
    return deletions_parse(&deletions, &(struct buffer){(uint8_t *)text, strlen(text), 0}, &err);
}

static status read_parts(const char *text)
{
    buffer_free(&parts);
    return parts_parse(&parts, &(struct buffer){(uint8_t *)text, strlen(text), 0}, &err);
}

/* `count` times `item` between two texts. It lasts until the next call. */
static const char *repeated(const char *start, const char *item, size_t count, const char *end)
{
    static struct buffer text;
    ASSERT_OK(buffer_resize(&text, strlen(start) + count * strlen(item) + strlen(end) + 1, &err));
    char *at = stpcpy((char *)text.data, start);
    for (size_t i = 0; i < count; i++)
        at = stpcpy(at, item);
    memcpy(at, end, strlen(end) + 1);
    return (char *)text.data;
}

START_TEST(deletions_keep_their_keys_exactly)
{
    ASSERT_OK(read_deletions(
        "<?xml version='1.0'?>\n<Delete xmlns='http://s3.amazonaws.com/doc/2006-03-01/'>\n"
        " <Quiet> true </Quiet><Object><Size>3</Size><Key> a&amp;&#13;<!-- "
        "-->\xc3\xa9<![CDATA[<]]> "
        "</Key><VersionId/><ETag>e</ETag><LastModifiedTime>t</LastModifiedTime></Object>" OBJECT
        "</Delete>"));
    ck_assert(deletions.quiet && deletions.count == 2);
    const struct deletion *items = deletions.items;
    ck_assert_str_eq(items[0].key, " a&\r\xc3\xa9< ");
    ck_assert_str_eq(items[0].version, "");
    ck_assert_str_eq(items[0].etag, "e");
    ck_assert_str_eq(items[0].modified, "t");
    ck_assert_str_eq(items[0].size, "3");
    ck_assert_str_eq(items[1].key, "k");
    ck_assert(!items[1].version && !items[1].etag && !items[1].modified && !items[1].size);
    ASSERT_OK(read_deletions(DELETE(OBJECT "<Quiet>false</Quiet>")));
    ck_assert(!deletions.quiet);
}
END_TEST

START_TEST(a_malformed_document_is_refused)
{
    static const char *const texts[] = {
        "",
        "<Delete>" OBJECT,
        DELETE(""),
        DELETE(OBJECT) "x",
        "<Other>" OBJECT "</Other>",
        "<!DOCTYPE Delete>" DELETE(OBJECT),
        "<!DOCTYPE Delete [<!ENTITY a 'k'>]>" DELETE("<Object><Key>&a;</Key></Object>"),
        DELETE(OBJECT "x"),
        DELETE(OBJECT "<Key>k</Key>"),
        DELETE(OBJECT "<Quiet>perhaps</Quiet>"),
        DELETE(OBJECT "<Quiet><Key>k</Key>true</Quiet>"),
        DELETE("<Object/>"),
        DELETE("<Object><Key/></Object>"),
        DELETE("<Object a='b'><Key>k</Key></Object>"),
        DELETE("<Object>" OBJECT "</Object>"),
        DELETE("<Object><Key>k</Key><Key>l</Key></Object>"),
        DELETE("<Object><Key>k</Key><Unless>l</Unless></Object>"),
        DELETE("<Object><Key>k<Size>1</Size></Key></Object>"),
        DELETE("<Object><Key>k&#0;</Key></Object>"),
        DELETE("<Object><Key>k\xff</Key></Object>"),
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        ASSERT_VERDICT(read_deletions(texts[i]), "MalformedXML", texts[i]);
}
END_TEST

START_TEST(documents_are_limited)
{
    ASSERT_OK(read_deletions(repeated("<Delete>", OBJECT "    ", MAX_DELETIONS, "</Delete>")));
    ck_assert_uint_eq(deletions.count, MAX_DELETIONS);
    ASSERT_VERDICT(read_deletions(repeated("<Delete>", OBJECT, MAX_DELETIONS + 1, "</Delete>")),
                   "MalformedXML", "many objects");
    ASSERT_VERDICT(read_deletions(repeated("<Delete a='", "b", 70000, "'>" OBJECT "</Delete>")),
                   "MalformedXML", "a long tag");
    size_t room = MAX_DOCUMENT_BYTES - strlen(DELETE(OBJECT));
    ASSERT_OK(read_deletions(repeated("<Delete>", " ", room, OBJECT "</Delete>")));
    ASSERT_VERDICT(read_deletions(repeated("<Delete>", " ", room + 1, OBJECT "</Delete>")),
                   "MaxMessageLengthExceeded", "a long document");
}
END_TEST

START_TEST(parts_have_a_number_an_md5_and_perhaps_a_checksum)
{
    ASSERT_OK(read_parts(
        COMPLETE(PART("1", "&quot;" MD5 "\"", "<ChecksumSHA1/>" CRC32) PART(" 10000\n", MD5, ""))));
    const struct chosen_part *part = (const struct chosen_part *)parts.data;
    ck_assert_uint_eq(parts.size, 2 * sizeof *part);
    ck_assert(part[0].number == 1 && part[1].number == MAX_PARTS);
    for (int i = 0; i < 2; i++)
        ck_assert(part[i].md5[0] == 0x25 && part[i].md5[MD5_BYTES - 1] == 0x0b);
    ck_assert(checksums_equal(&part[0].checksum,
                              &(struct checksum){ALGORITHM_CRC32, {0xcb, 0xf4, 0x39, 0x26}}));
    ck_assert_int_eq(part[1].checksum.algorithm, ALGORITHM_NONE);

    /* Of a part that was sent again, the later ETag counts. */
    ASSERT_OK(
        read_parts(COMPLETE(PART("1", "00000000000000000000000000000000", "") PART("1", MD5, ""))));
    ck_assert(parts.size == sizeof *part &&
              ((const struct chosen_part *)parts.data)->md5[0] == 0x25);
}
END_TEST

START_TEST(bad_parts_are_refused)
{
    static const char *const cases[][2] = {
        {COMPLETE(""), "MalformedXML"},
        {COMPLETE("<Part><PartNumber>1</PartNumber></Part>"), "MalformedXML"},
        {COMPLETE("<Part><ETag>" MD5 "</ETag></Part>"), "MalformedXML"},
        {COMPLETE(PART("one", MD5, "")), "MalformedXML"},
        {COMPLETE(PART("0", MD5, "")), "InvalidPart"},
        {COMPLETE(PART("10001", MD5, "")), "InvalidPart"},
        {COMPLETE(PART("4294967297", MD5, "")), "InvalidPart"},
        {COMPLETE(PART("1", MD5 "-2", "")), "InvalidPart"},
        {COMPLETE(PART("1", "\"" MD5, "")), "InvalidPart"},
        {COMPLETE(PART("1", "25f9e794323b453885f5181f1b624dxx", "")), "InvalidPart"},
        {COMPLETE(PART("1", MD5, "<ChecksumSHA256>bad</ChecksumSHA256>")), "InvalidPart"},
        {COMPLETE(PART("1", MD5, CRC32 "<ChecksumCRC32C>AAAAAA==</ChecksumCRC32C>")),
         "InvalidPart"},
        {COMPLETE(PART("2", MD5, "") PART("1", MD5, "")), "InvalidPartOrder"},
        {COMPLETE(PART("1", MD5, "") PART("1", MD5, "")), "InvalidPartOrder"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        ASSERT_VERDICT(read_parts(cases[i][0]), cases[i][1], cases[i][0]);
}
END_TEST

static const char *text_of(struct xml *xml)
{
    ck_assert(!xml->failed);
    ASSERT_OK(buffer_append(&xml->text, "", 1, &err));
    return (char *)xml->text.data;
}

START_TEST(only_an_error_has_no_namespace)
{
    SCOPED(xml_free) struct xml xml = {0};
    xml_begin(&xml, "A");
    xml_open(&xml, "B");
    xml_text(&xml, "C", NULL);
    xml_number(&xml, "D", UINT64_MAX);
    xml_bool(&xml, "E", false);
    xml_time(&xml, "F", EXAMPLE_TIME);
    xml_close(&xml, "B");
    ck_assert_str_eq(text_of(&xml),
                     "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n"
                     "<A xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\"><B>"
                     "<D>18446744073709551615</D><E>false</E><F>2013-05-24T00:00:00.000Z</F></B>");
    xml_free(&xml);
    xml_begin(&xml, "Error");
    ck_assert_ptr_nonnull(strstr(text_of(&xml), "<Error>"));
}
END_TEST

START_TEST(any_text_stays_text)
{
    static const struct {
        const char *text, *written;
        bool kept;
    } cases[] = {
        {"", "<a></a>", true},
        {"</a>&\"]]>", "<a>&lt;/a&gt;&amp;&quot;]]&gt;</a>", true},
        {"\t\r\n", "<a>&#9;&#13;&#10;</a>", true},
        {"\x7f" FFFD "\xf4\x8f\xbf\xbf", "<a>\x7f" FFFD "\xf4\x8f\xbf\xbf</a>", true},
        {"x\x1fy", "<a>x" FFFD "y</a>", false},
        {"\xef\xbf\xbe\xef\xbf\xbf", "<a>" FFFD FFFD "</a>", false},
        {"\xed\xa0\x80", "<a>" FFFD FFFD FFFD "</a>", false},
        {"\xc0\xbc", "<a>" FFFD FFFD "</a>", false},
        {"\xe2<\xe2", "<a>" FFFD "&lt;" FFFD "</a>", false},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        SCOPED(xml_free) struct xml xml = {0};
        xml_text(&xml, "a", cases[i].text);
        ck_assert_str_eq(text_of(&xml), cases[i].written);
        ck_assert(xml_can_hold(cases[i].text) == cases[i].kept);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, deletions_keep_their_keys_exactly);
    tcase_add_test(tests, a_malformed_document_is_refused);
    tcase_add_test(tests, documents_are_limited);
    tcase_add_test(tests, parts_have_a_number_an_md5_and_perhaps_a_checksum);
    tcase_add_test(tests, bad_parts_are_refused);
    tcase_add_test(tests, only_an_error_has_no_namespace);
    tcase_add_test(tests, any_text_stays_text);
}
