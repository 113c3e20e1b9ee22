#include <stdio.h>

#include "client/gateway/protocol/body.h"
#include "tests/unit/gateway/protocol_support.h"

/* The content is "123456789". Its chunks are signed by a key of zeros, with no time or scope. */
#define FIRST                                                                                      \
    "4;chunk-signature="                                                                           \
    "e373c677c1b66f7f3fc978b377b08963d6760565029cfb429abf043c9f0d218b\r\n1234\r\n"
#define SECOND                                                                                     \
    "5;chunk-signature="                                                                           \
    "e3f9e87c3f8f53120dcfb8dff5ac98a7474fd6788aa24a5b46fbd660e6f54153\r\n56789\r\n"
#define LAST                                                                                       \
    "0;chunk-signature=9fda1513fea5a4fd9ae5b40d8d6830ce87b18aebf695bf92dab361cb0b7dbdb7\r\n"
#define SEAL                                                                                       \
    "x-amz-trailer-signature:a47f5e9d4173e004d88ec182f14fa1db0ce1b992de4ba262c6f2acd58584ab20\r\n"
#define SIGNED FIRST SECOND LAST
#define UNSIGNED "4\r\n1234\r\n5\r\n56789\r\n0\r\n"
#define CRC32 "x-amz-checksum-crc32:y/Q5Jg=="
#define CRC32C "x-amz-checksum-crc32c:4waSgw=="
#define SHA256 "x-amz-checksum-sha256:FeKw08M4keuw8e9gnsQZQgwg4yDOlMZfvIwzEkSOsiU="
#define MD5 "JfnnlDI7RTiF9RgfG2JNCw=="

#define PUT "PUT /b/k\n"
#define PLAIN PUT "Content-Length: 9\n"
#define STREAM PUT "Transfer-Encoding: chunked\n"
#define CHUNKED PUT "x-amz-decoded-content-length: 9\n"
#define TRAILED CHUNKED "x-amz-trailer: x-amz-checksum-crc32\n"
#define ASK "x-amz-sdk-checksum-algorithm: "

static struct buffer content;
static struct body_summary summary;
static struct body_options options = {.limit = MIB};
static const uint8_t *fed, *fed_end;

static status collect(void *context, const uint8_t *data, size_t size, struct error *error)
{
    if (data < fed || data + size > fed_end)
        return FAIL(error, ERR_CORRUPT, "the content was copied");
    return buffer_append(context, data, size, error);
}

/* Feeds `first` bytes, and then the rest by steps. */
static status feed(const char *head, const struct signature *signature, const char *wire,
                   size_t size, size_t first, size_t step)
{
    SCOPED(body_close) struct body *body = NULL;
    struct request request = {0};
    request_from(&request, head);
    options.sink = collect;
    options.context = &content;
    status opened = body_open(&body, &request, signature, options, &err);
    request_free(&request);
    TRY(opened);

    content.size = 0;
    fed = (const uint8_t *)wire;
    fed_end = fed + size;
    TRY(body_feed(body, fed, first, &err));
    for (size_t at = first; at < size; at += step)
        TRY(body_feed(body, fed + at, min64(step, size - at), &err));
    return body_finish(body, &summary, &err);
}

static struct signature signature_for(enum payload payload)
{
    struct signature signature = {.payload = payload};
    sha256(signature.hash, "123456789", 9);
    return signature;
}

static status feed_text(enum payload payload, const char *head, const char *wire)
{
    struct signature signature = signature_for(payload);
    return feed(head, &signature, wire, strlen(wire), strlen(wire), 1);
}

static const struct {
    enum payload payload;
    enum algorithm algorithm;
    const char *head, *wire;
} bodies[] = {
    {PAYLOAD_UNSIGNED, ALGORITHM_NONE, PLAIN "Content-Encoding: aws-chunked", "123456789"},
    {PAYLOAD_UNSIGNED, ALGORITHM_CRC32C, STREAM CRC32C "\nx-amz-checksum-type: a", "123456789"},
    {PAYLOAD_HASHED, ALGORITHM_SHA1, PLAIN ASK "SHA1\nContent-MD5: " MD5, "123456789"},
    {PAYLOAD_HASHED, ALGORITHM_SHA256, PLAIN ASK "sha256\n" SHA256, "123456789"},
    {PAYLOAD_CHUNKS, ALGORITHM_NONE, CHUNKED, SIGNED "\r\n"},
    {PAYLOAD_CHUNKS, ALGORITHM_CRC32, CHUNKED CRC32, SIGNED "\r\n"},
    {PAYLOAD_UNSIGNED_CHUNKS, ALGORITHM_NONE, CHUNKED, UNSIGNED "\r\n"},
    /* AWS's SDKs end the lines of a trailer in this way. */
    {PAYLOAD_CHUNKS_TRAILER, ALGORITHM_CRC32, TRAILED, SIGNED CRC32 "\r\n" SEAL "\r\n"},
    {PAYLOAD_UNSIGNED_CHUNKS, ALGORITHM_CRC32, TRAILED, UNSIGNED CRC32 "\r\n\r\n"},
    /* minio-go ends them in this way. */
    {PAYLOAD_CHUNKS_TRAILER, ALGORITHM_CRC32, TRAILED, SIGNED CRC32 "\n\r\n" SEAL "\r\n"},
    {PAYLOAD_UNSIGNED_CHUNKS, ALGORITHM_CRC32, TRAILED, UNSIGNED CRC32 "\n\r\n\r\n"},
    {PAYLOAD_CHUNKS_TRAILER, ALGORITHM_CRC32, TRAILED,
     SIGNED "X-Amz-Checksum-Crc32: y/Q5Jg==\r\n" SEAL},
};

START_TEST(a_body_reads_the_same_however_it_is_split)
{
    struct signature signature = signature_for(bodies[_i].payload);
    size_t size = strlen(bodies[_i].wire);
    for (size_t cut = 0; cut <= size; cut++) {
        ASSERT_OK(feed(bodies[_i].head, &signature, bodies[_i].wire, size, cut, cut ? size : 1));
        char md5[CHECKSUM_TEXT_BYTES];
        checksum_format(&summary.md5, md5);
        ck_assert_str_eq(md5, MD5);
        ck_assert(summary.size == 9 && summary.checksum.algorithm == bodies[_i].algorithm);
        ck_assert(content.size == 9 && memcmp(content.data, "123456789", 9) == 0);
    }
}
END_TEST

START_TEST(signed_chunks_cannot_be_changed_or_cut_short)
{
    char plain[] = SIGNED "\r\n", trailed[] = SIGNED CRC32 "\r\n" SEAL;
    char *wire = _i ? trailed : plain;
    const char *head = _i ? TRAILED : CHUNKED;
    struct signature signature = signature_for(_i ? PAYLOAD_CHUNKS_TRAILER : PAYLOAD_CHUNKS);
    size_t size = strlen(wire);
    ASSERT_OK(feed(head, &signature, wire, size, size, 1));
    for (size_t at = 0; at < size; at++) {
        ck_assert_msg(feed(head, &signature, wire, at, at, 1) != OK, "cut at %zu", at);
        wire[at] ^= 1;
        ck_assert_msg(feed(head, &signature, wire, size, size, 1) != OK, "changed at %zu", at);
        wire[at] ^= 1;
    }
}
END_TEST

#define AWS_HEAD(payload)                                                                          \
    "PUT /examplebucket/chunkObject.txt\nHost: s3.amazonaws.com\n" EXAMPLE_DATE                    \
    "x-amz-storage-class: REDUCED_REDUNDANCY\nContent-Encoding: aws-chunked\n"                     \
    "x-amz-decoded-content-length: 66560\nx-amz-content-sha256: "                                  \
    "STREAMING-AWS4-HMAC-SHA256-" payload
#define AWS_NAMES                                                                                  \
    "host;x-amz-content-sha256;x-amz-date;x-amz-decoded-content-length;x-amz-storage-class"

/* The two examples in AWS's documentation send 65 KiB of the letter a. */
static const struct {
    const char *head, *signatures[3], *trailer;
} aws_examples[] = {
    {AWS_HEAD("PAYLOAD") "\nContent-Length: 66824\n" EXAMPLE_AUTHORIZATION(
         "content-encoding;content-length;" AWS_NAMES,
         "4f232c4386841ef735655705268965c44a0e4690baa4adea153f7db9fa80a0a9"),
     {"ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648",
      "0055627c9e194cb4542bae2aa5492e3c1575bbb81b612b7d234b86a503ef5497",
      "b6c6ea8a5354eaf15b3cb7646744f4275b71ea724fed81ceb9323e279d449df9"},
     ""},
    {AWS_HEAD("PAYLOAD-TRAILER") "\nx-amz-trailer: x-amz-checksum-crc32c\n" EXAMPLE_AUTHORIZATION(
         "content-encoding;" AWS_NAMES ";x-amz-trailer",
         "106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e"),
     {"b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2",
      "1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7",
      "2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992"},
     "x-amz-checksum-crc32c:sOO8/Q==\r\nx-amz-trailer-signature:"
     "d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435\r\n"},
};

START_TEST(known_chunks_are_accepted)
{
    static char letters[65536 + 1], wire[68000];
    memset(letters, 'a', 65536);
    const char *const *signatures = aws_examples[_i].signatures;
    snprintf(wire, sizeof wire,
             "10000;chunk-signature=%s\r\n%s\r\n400;chunk-signature=%s\r\n%.1024s\r\n"
             "0;chunk-signature=%s\r\n%s\r\n",
             signatures[0], letters, signatures[1], letters, signatures[2],
             aws_examples[_i].trailer);
    SCOPED(request_free) struct request request = {0};
    struct signature signature;
    request_from(&request, aws_examples[_i].head);
    ASSERT_OK(signature_check(&signature, &request, &example_keys, EXAMPLE_TIME, &err));
    ASSERT_OK(feed(aws_examples[_i].head, &signature, wire, strlen(wire), 0, 1000));
    ck_assert(content.size == 66560 && is_filled(content.data, content.size, 'a'));
}
END_TEST

#define BLANKS "                                                                "

static const struct {
    enum payload payload;
    const char *head, *wire, *verdict;
} refusals[] = {
    {PAYLOAD_UNSIGNED, PUT, "", "MissingContentLength"},
    {PAYLOAD_UNSIGNED, PUT "x-amz-copy-source: b/a", "", "OK"},
    {PAYLOAD_UNSIGNED, "GET /b/k", "", "OK"},
    {PAYLOAD_UNSIGNED, "GET /b/k", "1", "IncompleteBody"},
    {PAYLOAD_UNSIGNED, PUT "Content-Length: -1", "", "InvalidArgument"},
    {PAYLOAD_UNSIGNED, PUT "Transfer-Encoding: gzip, chunked", "", "NotImplemented"},
    {PAYLOAD_UNSIGNED, PLAIN, "12345678", "IncompleteBody"},
    {PAYLOAD_UNSIGNED, PLAIN, "1234567890", "IncompleteBody"},
    {PAYLOAD_UNSIGNED, PLAIN "Content-MD5:", "123456789", "InvalidDigest"},
    {PAYLOAD_UNSIGNED, PLAIN "Content-MD5: " MD5, "023456789", "BadDigest"},
    {PAYLOAD_UNSIGNED, PLAIN CRC32, "023456789", "BadDigest"},
    {PAYLOAD_UNSIGNED, PLAIN "x-amz-checksum-sha256: bad", "", "BadDigest"},
    {PAYLOAD_UNSIGNED, PLAIN ASK "SHA1\n" CRC32, "123456789", "BadDigest"},
    {PAYLOAD_UNSIGNED, PLAIN ASK "SHA3", "123456789", "InvalidRequest"},
    {PAYLOAD_UNSIGNED, PLAIN "x-amz-checksum-sha3: AAAA", "123456789", "InvalidRequest"},
    {PAYLOAD_UNSIGNED, PLAIN CRC32 "\n" CRC32C, "123456789", "InvalidRequest"},
    {PAYLOAD_HASHED, PLAIN, "023456789", "XAmzContentSHA256Mismatch"},
    {PAYLOAD_HASHED, PLAIN ASK "SHA256", "023456789", "XAmzContentSHA256Mismatch"},
    {PAYLOAD_CHUNKS, PLAIN, SIGNED "\r\n", "MissingContentLength"},
    {PAYLOAD_CHUNKS, TRAILED, SIGNED CRC32 "\r\n\r\n", "InvalidRequest"},
    {PAYLOAD_CHUNKS, CHUNKED, SIGNED CRC32 "\r\n\r\n", "MalformedTrailerError"},
    {PAYLOAD_CHUNKS, CHUNKED, SECOND FIRST LAST "\r\n", "SignatureDoesNotMatch"},
    {PAYLOAD_CHUNKS, CHUNKED, UNSIGNED "\r\n", "IncompleteBody"},
    {PAYLOAD_CHUNKS, CHUNKED, SIGNED "\r\n\r\n", "InvalidRequest"},
    {PAYLOAD_CHUNKS_TRAILER, TRAILED, SIGNED CRC32 "\r\n\r\n", "MalformedTrailerError"},
    {PAYLOAD_CHUNKS_TRAILER, TRAILED, SIGNED SEAL "\r\n", "MalformedTrailerError"},
    {PAYLOAD_CHUNKS_TRAILER, TRAILED, SIGNED "x-amz-checksum-crc32:AAAAAA==\r\n" SEAL,
     "SignatureDoesNotMatch"},
    {PAYLOAD_UNSIGNED_CHUNKS, TRAILED CRC32, UNSIGNED CRC32 "\r\n\r\n", "InvalidRequest"},
    {PAYLOAD_UNSIGNED_CHUNKS, TRAILED "x-amz-trailer: x-amz-checksum-sha1", "", "InvalidRequest"},
    {PAYLOAD_UNSIGNED_CHUNKS, CHUNKED "x-amz-trailer: other", "", "InvalidRequest"},
    {PAYLOAD_UNSIGNED_CHUNKS, TRAILED, UNSIGNED, "MalformedTrailerError"},
    {PAYLOAD_UNSIGNED_CHUNKS, TRAILED, UNSIGNED "\r\n", "MalformedTrailerError"},
    {PAYLOAD_UNSIGNED_CHUNKS, TRAILED, UNSIGNED CRC32C "\r\n\r\n", "MalformedTrailerError"},
    {PAYLOAD_UNSIGNED_CHUNKS, TRAILED, UNSIGNED CRC32 "\r\n" CRC32 "\r\n", "MalformedTrailerError"},
    {PAYLOAD_UNSIGNED_CHUNKS, TRAILED,
     UNSIGNED "x-amz-checksum-crc32:" BLANKS BLANKS "y/Q5Jg==\r\n", "MalformedTrailerError"},
    {PAYLOAD_UNSIGNED_CHUNKS, TRAILED, UNSIGNED CRC32 "\r\nx", "IncompleteBody"},
    {PAYLOAD_UNSIGNED_CHUNKS, TRAILED, UNSIGNED CRC32 "\r\n\r\n\r\n", "InvalidRequest"},
    {PAYLOAD_UNSIGNED_CHUNKS, TRAILED, UNSIGNED "x-amz-checksum-crc32:bad\r\n", "BadDigest"},
    {PAYLOAD_UNSIGNED_CHUNKS, TRAILED, "9\r\n023456789\r\n0\r\n" CRC32 "\r\n\r\n", "BadDigest"},
    {PAYLOAD_UNSIGNED_CHUNKS, CHUNKED, "8\r\n12345678\r\n0\r\n\r\n", "IncompleteBody"},
    {PAYLOAD_UNSIGNED_CHUNKS, CHUNKED, "A\r\n1234567890\r\n0\r\n\r\n", "IncompleteBody"},
    {PAYLOAD_UNSIGNED_CHUNKS, CHUNKED, "9\r\n1234567890\r\n0\r\n\r\n", "IncompleteBody"},
    {PAYLOAD_UNSIGNED_CHUNKS, CHUNKED, "9\n123456789\r\n0\r\n\r\n", "IncompleteBody"},
    {PAYLOAD_UNSIGNED_CHUNKS, CHUNKED, "0x9\r\n123456789\r\n0\r\n\r\n", "IncompleteBody"},
    {PAYLOAD_UNSIGNED_CHUNKS, CHUNKED, "9\r\n123456789\r\n\r\n\r\n", "IncompleteBody"},
    {PAYLOAD_UNSIGNED_CHUNKS, CHUNKED, "9\r\n123456789\r\n", "IncompleteBody"},
    {PAYLOAD_UNSIGNED_CHUNKS, CHUNKED, "10000000000000009\r\n123456789\r\n0\r\n\r\n",
     "IncompleteBody"},
};

START_TEST(each_fault_gets_its_verdict)
{
    for (size_t i = 0; i < COUNT_OF(refusals); i++) {
        char row[32];
        snprintf(row, sizeof row, "row %zu", i);
        ASSERT_VERDICT(feed_text(refusals[i].payload, refusals[i].head, refusals[i].wire),
                       refusals[i].verdict, row);
    }
}
END_TEST

START_TEST(content_is_limited)
{
    options.limit = 9;
    ASSERT_OK(feed_text(PAYLOAD_UNSIGNED, PLAIN, "123456789"));
    ASSERT_OK(feed_text(PAYLOAD_UNSIGNED, STREAM, "123456789"));
    options.limit = 8;
    ASSERT_VERDICT(feed_text(PAYLOAD_UNSIGNED, PLAIN, ""), "EntityTooLarge", "plain");
    ASSERT_VERDICT(feed_text(PAYLOAD_CHUNKS, CHUNKED, ""), "EntityTooLarge", "chunks");
    ASSERT_VERDICT(feed_text(PAYLOAD_UNSIGNED, STREAM, "123456789"), "EntityTooLarge", "stream");
    ck_assert_uint_le(content.size, 8);
    options.limit = MIB;
}
END_TEST

START_TEST(the_caller_may_fix_or_ignore_the_checksum)
{
    options.algorithm = ALGORITHM_CRC32C;
    ASSERT_OK(feed_text(PAYLOAD_UNSIGNED, PLAIN, "123456789"));
    ck_assert_mem_eq(summary.checksum.value, "\xe3\x06\x92\x83", 4);
    ASSERT_VERDICT(feed_text(PAYLOAD_UNSIGNED, PLAIN CRC32, "123456789"), "InvalidRequest", CRC32);
    options = (struct body_options){.limit = MIB, .ignores_checksum = true};
    ASSERT_OK(feed_text(PAYLOAD_UNSIGNED, PLAIN CRC32 "-2", "123456789"));
    ck_assert_int_eq(summary.checksum.algorithm, ALGORITHM_NONE);
    options.ignores_checksum = false;
}
END_TEST

START_TEST(a_flood_of_tiny_chunks_is_refused)
{
    static char wire[64000];
    for (int size = 1; size <= 100; size *= 100) {
        char *end = wire;
        for (int sent = 0; sent < 10000; sent += size)
            end += sprintf(end, "%x\r\n%0*d\r\n", size, size, 0);
        sprintf(end, "0\r\n\r\n");
        ASSERT_VERDICT(
            feed_text(PAYLOAD_UNSIGNED_CHUNKS, PUT "x-amz-decoded-content-length: 10000", wire),
            size == 1 ? "InvalidRequest" : "OK", wire);
    }
}
END_TEST

static status fail_once(void *failed, const uint8_t *data, size_t size, struct error *error)
{
    (void)data, (void)size;
    if (*(bool *)failed)
        return OK;
    *(bool *)failed = true;
    return FAIL(error, ERR_UNAVAILABLE, "the sink is full");
}

START_TEST(a_failure_is_final)
{
    SCOPED(request_free) struct request request = {0};
    SCOPED(body_close) struct body *body = NULL;
    bool failed = false;
    request_from(&request, STREAM);
    ASSERT_OK(body_open(&body, &request, &(struct signature){0},
                        (struct body_options){.limit = 9, .sink = fail_once, .context = &failed},
                        &err));
    ck_assert_uint_eq(body_length(body), UNKNOWN_LENGTH);
    ck_assert_int_eq(body_feed(body, (const uint8_t *)"1", 1, &err), ERR_UNAVAILABLE);
    ck_assert_int_ne(body_feed(body, (const uint8_t *)"2", 1, &err), OK);
    ck_assert_int_ne(body_finish(body, &summary, &err), OK);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_body_reads_the_same_however_it_is_split, 0, COUNT_OF(bodies));
    tcase_add_loop_test(tests, signed_chunks_cannot_be_changed_or_cut_short, 0, 2);
    tcase_add_loop_test(tests, known_chunks_are_accepted, 0, COUNT_OF(aws_examples));
    tcase_add_test(tests, each_fault_gets_its_verdict);
    tcase_add_test(tests, content_is_limited);
    tcase_add_test(tests, the_caller_may_fix_or_ignore_the_checksum);
    tcase_add_test(tests, a_flood_of_tiny_chunks_is_refused);
    tcase_add_test(tests, a_failure_is_final);
}
