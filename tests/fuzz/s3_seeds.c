#include "tests/fuzz/s3_seeds.h"

#include "tests/fuzz/parsers.h"
#include "tests/fuzz/seeds.h"

/* s3_request takes this for any signature. */
#define SIGNATURE "0000000000000000000000000000000000000000000000000000000000000000"
#define CREDENTIAL "key/20130524/r/s3/aws4_request"
#define SIGNED(payload, more_names)                                                                \
    "Host:h\nx-amz-date:20130524T000000Z\nx-amz-content-sha256:" payload                           \
    "\nAuthorization:AWS4-HMAC-SHA256 Credential=" CREDENTIAL                                      \
    ", SignedHeaders=host;x-amz-content-sha256;x-amz-date" more_names ",Signature=" SIGNATURE "\n"
#define CHUNKED(payload, trailer)                                                                  \
    "PUT\n/b/k\n" SIGNED(                                                                          \
        payload,                                                                                   \
        ";x-amz-decoded-content-length;x-amz-trailer") "x-amz-decoded-content-length:9\nx-amz-"    \
                                                       "trailer:x-amz-checksum-" trailer
#define CHUNK(size) size ";chunk-signature=" SIGNATURE "\r\n"
#define CHUNKS CHUNK("4") "1234\r\n" CHUNK("5") "56789\r\n" CHUNK("0")
#define BODY_HASH "15e2b0d3c33891ebb0f1ef609ec419420c20e320ce94c65fbc8c3312448eb225"
#define ETAG "25f9e794323b453885f5181f1b624d0b"

static const struct {
    uint8_t control;
    const char *head, *body;
} requests[] = {
    {0,
     "GET\n/b/a%20b//c?X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential=" CREDENTIAL
     "&X-Amz-Date=20130524T000000Z&X-Amz-Expires=60&X-Amz-SignedHeaders=host;range"
     "&X-Amz-Signature=" SIGNATURE "&a+b\nHost:h\nRange:bytes=1-20\nRange:bytes=-5\n"
     "If-Match:W/\"a,b\", abc\na:Sun, 06 Nov 1994 08:49:37 +0100\nb:Sun Nov  6 08:49:37 1994\n"
     "c:Sunday, 06-Nov-94 08:49:37 GMT\nd:1994-11-06T08:49:37.5Z",
     ""},
    {0,
     "PUT\n/b/k\nContent-Length:9\nContent-MD5:JfnnlDI7RTiF9RgfG2JNCw==\n"
     "x-amz-checksum-crc32:y/Q5Jg==\n" SIGNED(BODY_HASH, ";x-amz-checksum-crc32"),
     "123456789"},
    {0,
     "PUT\n/b/k?response-expires=0&x-amz-meta-a=b\nContent-Encoding:aws-chunked, gzip\n"
     "x-amz-copy-source:/b/a%20b?versionId=null\n" SIGNED("UNSIGNED-PAYLOAD", ";x-amz-copy-source"),
     ""},
    {WITH_SMALL_LIMIT,
     "POST\n/b?delete\nTransfer-Encoding:chunked\nx-amz-sdk-checksum-algorithm:SHA1\n" SIGNED(
         "UNSIGNED-PAYLOAD", ";x-amz-sdk-checksum-algorithm"),
     "1234567"},
    {IGNORING_CHECKSUM,
     "PUT\n/b/k\nx-amz-decoded-content-length:9\n" SIGNED("STREAMING-AWS4-HMAC-SHA256-PAYLOAD",
                                                          ";x-amz-decoded-content-length"),
     CHUNKS "\r\n"},
    {0, CHUNKED("STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER", "crc32c"),
     CHUNKS "x-amz-checksum-crc32c:4waSgw==\n\r\nx-amz-trailer-signature:" SIGNATURE "\r\n\r\n"},
    {0, CHUNKED("STREAMING-UNSIGNED-PAYLOAD-TRAILER", "crc64nvme"),
     "9\r\n123456789\r\n0\r\nx-amz-checksum-crc64nvme:rosUhgp5mIg=\r\n\r\n"},
};

static const char *const documents[] = {
    "<?xml version=\"1.0\"?><Delete xmlns=\"s3\"><Object><Key>a&amp;&#13;\xc3\xa9</Key>"
    "<VersionId>null</VersionId><ETag><![CDATA[<]]></ETag></Object>\n<Object><Size>1</Size>"
    "<LastModifiedTime/><Key>b</Key></Object><Quiet>true</Quiet></Delete>",
    "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>\"" ETAG "\"</ETag>"
    "<ChecksumSHA1/><ChecksumCRC32>y/Q5Jg==</ChecksumCRC32></Part><Part xmlns=\"s3\"><ETag>" ETAG
    "</ETag><PartNumber> 10000 </PartNumber></Part></CompleteMultipartUpload>",
    "<!DOCTYPE a [<!ENTITY b \"c\">]><a>&b;\t\xef\xbf\xbd\xf0\x9f\x98\x80</a>",
};

static void seed_objects(void)
{
    static const char *const listings[][3] = {
        {"", "", ""}, {"", "/", "a-"}, {"a/", "/", ""}, {"a", "0", "a/1"}, {"b/./", "", "b/./-5"}};
    static const struct {
        uint8_t control;
        const char *text;
    } entries[] = {{WITH_FAMILY | AS_DISPLACED, "a"},
                   {WITH_FAMILY, "b/./"},
                   {WITH_FAMILY | AS_FOLDER, "c"},
                   {0, "a//\xc3\xa9"},
                   {0, "/"},
                   {AS_NAME, "a{s3}{s3}"},
                   {AS_NAME, "a/\x01"}};
    static const char attributes[] = "0123456789abcdef\2\1\1CRC.\2id\2k\0\4a\0b\0\1\5CRC.";
    struct error error;
    struct buffer input = {0};
    for (size_t i = 0; i < COUNT_OF(listings); i++) {
        for (size_t j = 0; j < COUNT_OF(listings[i]); j++)
            piece_append(&input, 7, listings[i][j], strlen(listings[i][j]));
        for (size_t j = 0; j < COUNT_OF(entries); j++)
            piece_append(&input, entries[j].control, entries[j].text, strlen(entries[j].text));
        seed_write("s3_objects", &input);
    }
    MUST(buffer_append(&input, attributes, sizeof attributes - 1, &error));
    seed_write("s3_objects", &input);
}

static void seed_bucket(void)
{
    static const char *const texts[] = {
        "s3://bucket/a prefix/\xc3\xa9/",
        "HTTP/1.1 206 Partial Content\r\nContent-Length: 5\r\nContent-Range: bytes 10-14/15\r\n"
        "x-amz-checksum-crc32c: AAAAAA==\r\n\r\n",
        "<?xml version=\"1.0\"?><Error><Code>NoSuchKey</Code><Key>k</Key></Error>",
        "<ListBucketResult><Contents><Key>p%2F1-1+</Key><Size>7</Size></Contents><Contents><Key>"
        "p/a/b</Key><Size>0</Size></Contents><EncodingType>url</EncodingType><IsTruncated>true"
        "</IsTruncated><NextContinuationToken>t&amp;</NextContinuationToken></ListBucketResult>",
        "<ListBucketResult><IsTruncated>false</IsTruncated></ListBucketResult>",
        "<DeleteResult><Error><Key>k</Key><Code>AccessDenied</Code></Error></DeleteResult>",
        "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        struct error error;
        struct buffer input = {0};
        MUST(buffer_append(&input, texts[i], strlen(texts[i]), &error));
        seed_write("bucket", &input);
    }
}

void seed_s3(void)
{
    struct error error;
    struct buffer input = {0};
    seed_objects();
    seed_bucket();
    for (size_t i = 0; i < COUNT_OF(requests); i++) {
        piece_append(&input, requests[i].control, requests[i].head, strlen(requests[i].head));
        piece_append(&input, 0, requests[i].body, strlen(requests[i].body));
        seed_write("s3_request", &input);
    }
    for (size_t i = 0; i < COUNT_OF(documents); i++) {
        MUST(buffer_append(&input, documents[i], strlen(documents[i]), &error));
        seed_write("s3_documents", &input);
    }
}
