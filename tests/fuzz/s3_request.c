/* An S3 request, from its target to the end of its body. The first piece is its head: a method, a
 * target and headers, on a line each. The other pieces are its body, as HTTP might deliver it. */
#include <sodium.h>

#include "client/gateway/operations/copy_source.h"
#include "client/gateway/operations/dispatch.h"
#include "client/gateway/operations/fields.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/parsers.h"

#define NOW 1369353600 /* 20130524T000000Z */
#define SECRET "no message may hold this secret"

static struct error error;

/* A fuzzer cannot sign, so a signature counts as right unless its first bit is set. */
WRAP(int, crypto_verify_32, (const uint8_t *given, const uint8_t *expected))
{
    (void)expected;
    return given[0] & 0x80 ? -1 : 0;
}

static void check_refusal(void)
{
    REQUIRE(error.status == ERR_INVALID && error.detail != S3_NO_ERROR);
    REQUIRE(!strstr(error.message, SECRET));
    for (const char *at = error.message; *at; at++)
        REQUIRE(*at >= ' ' && *at <= '~');
}

static void check_escapes(const char *text)
{
    SCOPED(buffer_free) struct buffer encoded = {0};
    MUST(percent_encode(&encoded, text, false, &error));
    MUST(buffer_append(&encoded, "", 1, &error));
    REQUIRE(percent_decode((char *)encoded.data) && strcmp((char *)encoded.data, text) == 0);
}

static void check_value(const char *text)
{
    int64_t time, again;
    char written[TIME_TEXT_BYTES];
    if (time_parse(text, &time)) {
        time_format_http(written, time);
        REQUIRE(time_parse(written, &again));
        /* A zone or a leap second can take a time just outside the years that are written. */
        REQUIRE(again == time || strstr(written, " 0001 ") || strstr(written, " 9999 "));
        time_format_iso(written, time);
        REQUIRE(time_parse(written, &time) && time == again);
    }

    uint64_t number;
    if (number_parse(text, &number))
        REQUIRE(number == strtoull(text, NULL, 10));

    struct byte_range range, exact;
    for (uint64_t size = 0; size < 2000; size = 30 * size + 1)
        if (range_parse(text, size, &range) == RANGE_SATISFIABLE)
            REQUIRE(range.first < size && range.length > 0 && range.length <= size - range.first);
    if (range_parse_exact(text, &exact))
        REQUIRE(range_parse(text, UINT64_MAX, &range) == RANGE_SATISFIABLE &&
                range.first == exact.first && range.length == exact.length);

    if (etag_is_listed(text, "\"abc\"", false))
        REQUIRE(etag_is_listed(text, "\"abc\"", true) &&
                (strstr(text, "abc") || strchr(text, '*')));
}

static status read_head(struct request *request, char *head)
{
    const char *method = strsep(&head, "\n"), *target = strsep(&head, "\n");
    TRY(request_parse(request, method, target ? target : "", &error));
    check_escapes(request->path);
    for (char *value; (value = strsep(&head, "\n"));) {
        const char *name = strsep(&value, ":");
        if (value) {
            check_value(value);
            TRY(request_add_header(request, name, value, &error));
        }
    }
    return OK;
}

static status collect(void *content, const uint8_t *data, size_t size, struct error *failure)
{
    REQUIRE(size > 0);
    return buffer_append(content, data, size, failure);
}

/* Also joins a CRC from two parts of the content. */
static void check_digest(const struct checksum *checksum, const struct buffer *content)
{
    SCOPED(digest_free) struct digest digest = {0};
    struct checksum first, second;
    enum algorithm algorithm = checksum->algorithm;
    bool is_crc = algorithm >= ALGORITHM_CRC32 && algorithm <= ALGORITHM_CRC64NVME;
    size_t tail = is_crc ? content->size / 3 : 0;
    MUST(digest_start(&digest, algorithm, &error));
    digest_add(&digest, content->data, content->size - tail);
    MUST(digest_finish(&digest, &first, &error));
    digest_add(&digest, content->data + content->size - tail, tail);
    MUST(digest_finish(&digest, &second, &error));
    if (is_crc)
        checksum_join(&first, &second, tail);
    REQUIRE(checksums_equal(&first, checksum));
}

static status read_body(const struct request *request, const struct signature *signature,
                        struct body_options options, struct reader input, bool by_bytes)
{
    SCOPED(body_close) struct body *body = NULL;
    TRY(body_open(&body, request, signature, options, &error));
    for (struct piece piece; piece_next(&input, &piece);)
        for (size_t at = 0, step = by_bytes ? 1 : piece.size; at < piece.size; at += step)
            TRY(body_feed(body, piece.data + at, step, &error));
    struct body_summary summary;
    TRY(body_finish(body, &summary, &error));

    const struct buffer *content = options.context;
    REQUIRE(summary.size == content->size);
    REQUIRE(body_length(body) == UNKNOWN_LENGTH || body_length(body) == summary.size);
    REQUIRE(options.algorithm == ALGORITHM_NONE || options.algorithm == summary.checksum.algorithm);
    check_digest(&summary.md5, content);
    check_digest(&summary.checksum, content);
    return OK;
}

/* How the body is cut must change neither the verdict nor the content. */
static void check_body(const struct request *request, const struct signature *signature,
                       uint8_t control, struct reader input)
{
    SCOPED(buffer_free) struct buffer content = {0}, again = {0};
    MUST(buffer_reserve(&content, 0, &error));
    MUST(buffer_reserve(&again, 0, &error));
    struct body_options options = {
        .limit = control & WITH_SMALL_LIMIT ? 8 : INT64_MAX,
        .algorithm = (enum algorithm)(control % WITH_SMALL_LIMIT % ALGORITHM_MD5),
        .ignores_checksum = control & IGNORING_CHECKSUM,
        .sink = collect,
        .context = &content,
    };
    status result = read_body(request, signature, options, input, false);
    int detail = error.detail;
    options.context = &again;
    REQUIRE(read_body(request, signature, options, input, true) == result);
    REQUIRE(content.size <= options.limit && again.size <= options.limit);
    if (result == OK) {
        REQUIRE(content.size == again.size && memcmp(content.data, again.data, again.size) == 0);
    } else {
        REQUIRE(error.detail == detail);
        check_refusal();
    }
}

/* What the operations read from the head. No bucket is served, so none gets as far as a store. */
static void check_fields(struct exchange *exchange)
{
    SCOPED(copy_source_free) struct copy_source source = {0};
    if (request_header(&exchange->request, "x-amz-copy-source"))
        REQUIRE(copy_source_parse(&source, exchange, &error) != OK && error.detail);
    if (dispatch_begin(exchange, &error) != OK)
        REQUIRE(error.detail);
    if (take_metadata(&exchange->object, &exchange->request, &error) != OK ||
        reply_metadata(exchange, &exchange->object, &error) != OK)
        check_refusal();
    const struct buffer *headers = &exchange->reply.headers;
    for (size_t i = 0; i < headers->size; i++)
        REQUIRE(headers->data[i] != '\r' && headers->data[i] != '\n');
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct access_keys keys = {"key", SECRET};
    struct reader input = {.data = data, .size = size};
    struct piece piece;
    if (!piece_next(&input, &piece))
        return 0;
    SCOPED(buffer_free) struct buffer head = {0};
    MUST(buffer_append(&head, piece.data, piece.size, &error));
    MUST(buffer_append(&head, "", 1, &error));

    SCOPED(exchange_free) struct exchange exchange = {.buckets = &(struct buckets){0}};
    if (read_head(&exchange.request, (char *)head.data) != OK ||
        dispatch_authenticate(&exchange, &keys, NOW, &error) != OK) {
        check_refusal();
        return 0;
    }
    check_body(&exchange.request, &exchange.signature, piece.control, input);
    check_fields(&exchange);
    return 0;
}
