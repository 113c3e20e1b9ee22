#include "client/gateway/protocol/body.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "client/gateway/protocol/chunks.h"
#include "client/gateway/protocol/refusal.h"
#include "client/gateway/protocol/values.h"

#define CHECKSUM_PREFIX "x-amz-checksum-"

struct body {
    struct body_options options;
    uint64_t length, size;
    bool chunked, failed;
    struct chunks chunks;
    /* What the headers say of the content. Each has ALGORITHM_NONE if they say nothing. */
    struct checksum claimed_hash, claimed_md5, claimed_checksum;
    struct digest hash, md5, checksum;
};

static status refuse_size(const struct body *body, struct error *error)
{
    return REFUSE(error, EntityTooLarge, "this request's body may have at most %" PRIu64 " bytes",
                  body->options.limit);
}

static bool uploads_content(const struct request *request)
{
    return strcmp(request->method, "PUT") == 0 && request->key &&
           !request_header(request, "x-amz-copy-source");
}

static status read_length(struct body *body, const struct request *request, struct error *error)
{
    const char *coding = request_header(request, "transfer-encoding");
    if (coding && strcasecmp(coding, "chunked") != 0)
        return REFUSE(error, NotImplemented, "the only Transfer-Encoding supported is chunked");
    if (coding && !body->chunked) {
        body->length = UNKNOWN_LENGTH; /* HTTP then disregards any Content-Length */
        return OK;
    }
    const char *name = body->chunked ? "x-amz-decoded-content-length" : "content-length";
    const char *text = request_header(request, name);
    if (!text && (body->chunked || uploads_content(request)))
        return REFUSE(error, MissingContentLength, "the header %s is missing", name);
    if (text && !number_parse(text, &body->length))
        return REFUSE(error, InvalidArgument, "the header %s must be a number of bytes", name);
    return body->length > body->options.limit ? refuse_size(body, error) : OK;
}

/* What follows CHECKSUM_PREFIX in the name of a header that holds a checksum, or else NULL. */
static const char *checksum_suffix(const char *name)
{
    if (strncasecmp(name, CHECKSUM_PREFIX, strlen(CHECKSUM_PREFIX)) != 0)
        return NULL;
    name += strlen(CHECKSUM_PREFIX);
    bool is_setting =
        strcmp(name, "algorithm") == 0 || strcmp(name, "mode") == 0 || strcmp(name, "type") == 0;
    return is_setting ? NULL : name;
}

static status find_algorithm(enum algorithm *algorithm, const char *name, const char *header,
                             struct error *error)
{
    *algorithm = name ? algorithm_named(name) : ALGORITHM_NONE;
    if (*algorithm == ALGORITHM_NONE)
        return REFUSE(error, InvalidRequest,
                      "%.100s must name one checksum: CRC32, CRC32C, CRC64NVME, SHA1 or SHA256",
                      header);
    return OK;
}

static status read_trailer(enum algorithm *algorithm, const struct request *request,
                           enum payload payload, struct error *error)
{
    const char *name = request_header(request, "x-amz-trailer");
    *algorithm = ALGORITHM_NONE;
    if (!name)
        return OK;
    if (payload != PAYLOAD_CHUNKS_TRAILER && payload != PAYLOAD_UNSIGNED_CHUNKS)
        return REFUSE(error, InvalidRequest,
                      "x-amz-trailer declares a trailer, but x-amz-content-sha256 allows none");
    return find_algorithm(algorithm, checksum_suffix(name), "x-amz-trailer", error);
}

/* `algorithm` comes as that of the trailer, and leaves as the one that the request asks for. */
static status read_checksum(struct body *body, const struct request *request,
                            enum algorithm *algorithm, struct error *error)
{
    for (size_t i = 0; i < request->header_count; i++) {
        const struct field *header = &request->headers[i];
        const char *suffix = checksum_suffix(header->name);
        if (!suffix)
            continue;
        if (*algorithm != ALGORITHM_NONE)
            return REFUSE(error, InvalidRequest,
                          "a request may have only one " CHECKSUM_PREFIX "*");
        TRY(find_algorithm(algorithm, suffix, header->name, error));
        if (!checksum_parse(&body->claimed_checksum, *algorithm, header->value))
            return REFUSE(error, BadDigest, "%s is not such a checksum in base64", header->name);
    }

    static const char header[] = "x-amz-sdk-checksum-algorithm";
    const char *name = request_header(request, header);
    if (!name)
        return OK;
    enum algorithm sent = *algorithm;
    TRY(find_algorithm(algorithm, name, header, error));
    if (sent != ALGORITHM_NONE && sent != *algorithm)
        return REFUSE(error, BadDigest, "the request's checksum is not of the kind in %s", header);
    return OK;
}

static status start(struct body *body, const struct request *request,
                    const struct signature *signature, struct error *error)
{
    enum payload payload = signature->payload;
    body->chunked = payload != PAYLOAD_UNSIGNED && payload != PAYLOAD_HASHED;
    TRY(read_length(body, request, error));

    const char *md5 = request_header(request, "content-md5");
    if (md5 && !checksum_parse(&body->claimed_md5, ALGORITHM_MD5, md5))
        return REFUSE(error, InvalidDigest, "Content-MD5 is not an MD5 in base64");

    enum algorithm trailer, wanted = body->options.algorithm;
    TRY(read_trailer(&trailer, request, payload, error));
    enum algorithm algorithm = trailer;
    if (!body->options.ignores_checksum)
        TRY(read_checksum(body, request, &algorithm, error));
    if (algorithm == ALGORITHM_NONE)
        algorithm = wanted;
    if (wanted != ALGORITHM_NONE && algorithm != wanted)
        return REFUSE(error, InvalidRequest, "the checksum must be %s, not %s",
                      algorithm_names(wanted)->name, algorithm_names(algorithm)->name);

    if (payload == PAYLOAD_HASHED) {
        body->claimed_hash.algorithm = ALGORITHM_SHA256;
        memcpy(body->claimed_hash.value, signature->hash, SHA256_BYTES);
        /* A checksum that is a SHA-256 serves as the hash too, which spares a pass. */
        if (algorithm != ALGORITHM_SHA256)
            TRY(digest_start(&body->hash, ALGORITHM_SHA256, error));
    }
    TRY(digest_start(&body->md5, ALGORITHM_MD5, error));
    TRY(digest_start(&body->checksum, algorithm, error));
    return body->chunked ? chunks_start(&body->chunks, signature, body->length, trailer, error)
                         : OK;
}

status body_open(struct body **body, const struct request *request,
                 const struct signature *signature, struct body_options options,
                 struct error *error)
{
    if (!(*body = calloc(1, sizeof **body)))
        return FAIL_MEMORY(error);
    (*body)->options = options;
    status result = start(*body, request, signature, error);
    if (result != OK)
        body_close(body);
    return result;
}

uint64_t body_length(const struct body *body)
{
    return body->length;
}

static status take_content(struct body *body, struct reader content, struct error *error)
{
    if (content.size == 0)
        return OK;
    if (content.size > body->length - body->size)
        return REFUSE(error, IncompleteBody, "the body is longer than its Content-Length");
    if (content.size > body->options.limit - body->size)
        return refuse_size(body, error);
    body->size += content.size;
    digest_add(&body->hash, content.data, content.size);
    digest_add(&body->md5, content.data, content.size);
    digest_add(&body->checksum, content.data, content.size);
    return body->options.sink(body->options.context, content.data, content.size, error);
}

static status take(struct body *body, struct reader input, struct error *error)
{
    if (!body->chunked)
        return take_content(body, input, error);
    while (input.size > 0) {
        struct reader content;
        TRY(chunks_take(&body->chunks, &input, &content, error));
        TRY(take_content(body, content, error));
    }
    return OK;
}

/* Going on after a failure could pass over a bad signature, or bytes that the sink has lost. */
static status check_not_failed(const struct body *body, struct error *error)
{
    return body->failed ? FAIL(error, ERR_INVALID, "the request's body has already failed") : OK;
}

status body_feed(struct body *body, const uint8_t *data, size_t size, struct error *error)
{
    TRY(check_not_failed(body, error));
    status result = take(body, (struct reader){.data = data, .size = size}, error);
    body->failed = result != OK;
    return result;
}

static bool belies(const struct checksum *actual, const struct checksum *claimed)
{
    return claimed->algorithm != ALGORITHM_NONE && !checksums_equal(actual, claimed);
}

static status finish(struct body *body, struct body_summary *summary, struct error *error)
{
    if (body->chunked)
        TRY(chunks_finish(&body->chunks, error));
    if (body->length != UNKNOWN_LENGTH && body->size != body->length)
        return REFUSE(error, IncompleteBody, "the body ends after %" PRIu64 " of %" PRIu64 " bytes",
                      body->size, body->length);

    struct checksum hash;
    summary->size = body->size;
    TRY(digest_finish(&body->hash, &hash, error));
    TRY(digest_finish(&body->md5, &summary->md5, error));
    TRY(digest_finish(&body->checksum, &summary->checksum, error));
    const struct checksum *checksum = &summary->checksum;
    if (belies(checksum->algorithm == ALGORITHM_SHA256 ? checksum : &hash, &body->claimed_hash))
        return REFUSE(error, XAmzContentSHA256Mismatch,
                      "the body does not match x-amz-content-sha256");
    if (belies(&summary->md5, &body->claimed_md5))
        return REFUSE(error, BadDigest, "the body does not match Content-MD5");
    if (belies(checksum, &body->claimed_checksum) || belies(checksum, &body->chunks.trailer))
        return REFUSE(error, BadDigest, "the body does not match %s",
                      algorithm_names(checksum->algorithm)->header);
    return OK;
}

status body_finish(struct body *body, struct body_summary *summary, struct error *error)
{
    TRY(check_not_failed(body, error));
    status result = finish(body, summary, error);
    body->failed = result != OK;
    return result;
}

void body_close(struct body **body)
{
    if (!*body)
        return;
    chunks_free(&(*body)->chunks);
    digest_free(&(*body)->hash);
    digest_free(&(*body)->md5);
    digest_free(&(*body)->checksum);
    free(*body);
    *body = NULL;
}
