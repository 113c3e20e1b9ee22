#include "daemon/storage/bucket/exchange.h"

#include <sodium.h>
#include <uv.h>

#include "common/base/bytes.h"
#include "common/base/clock.h"
#include "common/base/scope.h"
#include "daemon/storage/files.h"
#include "daemon/storage/storage.h"

/* A try has stalled if it takes this long to move STEP_BYTES. Later tries get half as long again.
 */
#define STALL_MS 4000
#define STEP_BYTES (4 * KIB)
/* Once an upload is sent, the server gets a further millisecond for this many bytes to store it. */
#define STORED_BYTES_A_MS (8 * KIB)
/* No try begins later than this after the first failure. */
#define PATIENCE_MS 4000
#define FIRST_PAUSE_MS 25
#define LONGEST_PAUSE_MS 800
/* Work that fails often cleans up with more requests. So that its client does not wait for each of
 * them in turn, those that begin soon after a request has run out of time are hasty. */
#define DOWN_MS 2000
#define HASTY_STALL_MS 1000
#define HASTY_PATIENCE_MS 200

#define MAX_TEXT_BYTES (8 * MIB)
#define BUFFER_BYTES (256L * 1024)

status body_read(const struct body *body, uint64_t offset, uint8_t *to, size_t size,
                 struct error *error)
{
    if (body->data)
        memcpy(to, body->data + offset, size);
    else if (files_read_at(body->fd, body->path, offset, to, size, error) != OK)
        return error->status = ERR_UNAVAILABLE; /* nothing that is stored has been harmed */
    return OK;
}

/* One try, as libcurl's callbacks see it. */
struct transfer {
    struct exchange *exchange;
    struct curl_slist *headers;
    uint64_t offset;         /* in the body */
    uint64_t sent, received; /* as they have been counted */
    uint64_t moved, moved_ms;
    status result; /* of a callback that has ended the transfer */
    struct error *error;
    char reason[CURL_ERROR_SIZE];
};

static bool is_success(const struct exchange *exchange)
{
    return exchange->head.status / 100 == 2;
}

static void pulse(struct exchange *exchange)
{
    if (exchange->pulse)
        exchange->pulse(exchange);
}

static size_t on_header(char *line, size_t one, size_t size, void *context)
{
    reply_take_header(&((struct transfer *)context)->exchange->head, line, one * size);
    return size;
}

static size_t on_data(char *data, size_t one, size_t size, void *context)
{
    (void)one;
    struct transfer *transfer = context;
    struct exchange *exchange = transfer->exchange;
    exchange->bucket->counters->bucket_received_bytes += size;
    transfer->received += size;
    if (exchange->receive && is_success(exchange))
        transfer->result = exchange->receive(exchange, (uint8_t *)data, size, transfer->error);
    else if (exchange->text.size + size > MAX_TEXT_BYTES)
        transfer->result = FAIL(transfer->error, ERR_UNAVAILABLE, "its reply is far too long");
    else
        transfer->result = buffer_append(&exchange->text, data, size, transfer->error);
    return transfer->result == OK ? size : 0;
}

static size_t on_room(char *to, size_t one, size_t room, void *context)
{
    struct transfer *transfer = context;
    struct exchange *exchange = transfer->exchange;
    size_t size = min64(one * room, exchange->body->size - transfer->offset);
    transfer->result =
        body_read(exchange->body, transfer->offset, (uint8_t *)to, size, transfer->error);
    exchange->is_local = transfer->result != OK;
    exchange->bucket->counters->bucket_sent_bytes += size;
    transfer->offset += size;
    return transfer->result == OK ? size : CURL_READFUNC_ABORT;
}

/* libcurl starts again by itself if a connection that it has kept turns out to be closed. */
static int on_seek(void *context, curl_off_t offset, int origin)
{
    if (origin != SEEK_SET || offset != 0)
        return CURL_SEEKFUNC_CANTSEEK;
    ((struct transfer *)context)->offset = 0;
    return CURL_SEEKFUNC_OK;
}

static status check_deadline(const struct bucket *bucket, struct error *error)
{
    return clock_ms() < bucket->deadline_ms
               ? OK
               : FAIL(error, ERR_UNAVAILABLE, "the daemon is stopping");
}

static status check_progress(struct transfer *transfer, uint64_t sent, struct error *error)
{
    struct exchange *exchange = transfer->exchange;
    uint64_t now = clock_ms(), allowed = exchange->stall_ms + exchange->work_ms;
    if (sent + transfer->received >= transfer->moved + STEP_BYTES || sent < transfer->sent) {
        transfer->moved = sent + transfer->received;
        transfer->moved_ms = now;
    }
    transfer->sent = sent;
    if (exchange->body && sent == exchange->body->size)
        allowed += sent / STORED_BYTES_A_MS;
    TRY(check_deadline(exchange->bucket, error));
    if (now < transfer->moved_ms + allowed)
        return OK;
    exchange->may_pass = true;
    return FAIL(error, ERR_UNAVAILABLE, "the server does not answer");
}

static int on_progress(void *context, curl_off_t to_receive, curl_off_t received,
                       curl_off_t to_send, curl_off_t sent)
{
    (void)to_receive, (void)received, (void)to_send;
    struct transfer *transfer = context;
    pulse(transfer->exchange);
    if (transfer->result == OK)
        transfer->result = check_progress(transfer, (uint64_t)sent, transfer->error);
    return transfer->result != OK;
}

static bool add_header(struct transfer *transfer, const char *line)
{
    struct curl_slist *longer = libcurl.curl_slist_append(transfer->headers, line);
    if (longer)
        transfer->headers = longer;
    return longer;
}

/* The parentheses keep curl.h's macro of that name from applying. */
#define SET(option, value) ((libcurl.curl_easy_setopt)(handle, CURLOPT_##option, value) == CURLE_OK)

/* The daemon connects to the endpoint and nowhere else: it takes no proxy from the environment, and
 * libcurl follows no redirect unless it is told to. */
static bool set_server(CURL *handle, const struct address *address)
{
    char signing[sizeof "aws:amz::s3" + MAX_REGION];
    snprintf(signing, sizeof signing, "aws:amz:%s:s3", address->region);
    if (address->ca_file && !SET(CAINFO, address->ca_file))
        return false;
    if (address->ca_file)
        (void)SET(CAPATH, NULL); /* fails only where libcurl knows no such directory anyway */
#if CURL_AT_LEAST_VERSION(7, 87, 0)
    (void)SET(QUICK_EXIT, 1L); /* so that giving up does not wait for a name server */
#endif
    return SET(AWS_SIGV4, signing) && SET(USERNAME, address->access_key) &&
           SET(PASSWORD, address->secret_key) && SET(PROXY, "") && SET(NOSIGNAL, 1L) &&
           SET(SSL_VERIFYPEER, 1L) && SET(SSL_VERIFYHOST, 2L) &&
           SET(SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2) &&
           SET(HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1) && SET(TCP_KEEPALIVE, 1L) &&
           SET(USERAGENT, "ismrd/" ISMR_VERSION) && SET(BUFFERSIZE, BUFFER_BYTES) &&
           SET(UPLOAD_BUFFERSIZE, BUFFER_BYTES);
}

static bool set_url(CURL *handle, const struct exchange *exchange)
{
    const struct address *address = &exchange->bucket->address;
    const char *key = exchange->key ? exchange->key : "";
    const char *query = exchange->query ? exchange->query : "";
    SCOPED(free_pointer)
    char *url = scoped_calloc(1, 3 * (sizeof *address + strlen(key)) + strlen(query));
    if (!url)
        return false;
    char *end = stpcpy(stpcpy(stpcpy(url, address->endpoint), "/"), address->bucket);
    if (*key)
        end = percent_encode(percent_encode(stpcpy(end, "/"), address->prefix, "/"), key, "/");
    if (*query)
        stpcpy(stpcpy(end, "?"), query);
    return SET(URL, url) && SET(PATH_AS_IS, 1L);
}

/* A body goes as that of a POST, whatever the method, since libcurl then waits for "100 Continue"
 * only before a large one. */
static bool set_body(CURL *handle, struct transfer *transfer)
{
    const struct body *body = transfer->exchange->body;
    return !body ||
           (add_header(transfer, "Content-Type: application/octet-stream") && SET(POST, 1L) &&
            SET(POSTFIELDSIZE_LARGE, (curl_off_t)body->size) && SET(READFUNCTION, on_room) &&
            SET(READDATA, transfer) && SET(SEEKFUNCTION, on_seek) && SET(SEEKDATA, transfer) &&
            SET(EXPECT_100_TIMEOUT_MS, 200L));
}

static bool set_request(CURL *handle, struct transfer *transfer)
{
    const struct exchange *exchange = transfer->exchange;
    for (size_t i = 0; i < COUNT_OF(exchange->headers); i++)
        if (*exchange->headers[i] && !add_header(transfer, exchange->headers[i]))
            return false;
    return add_header(transfer, "x-amz-content-sha256: UNSIGNED-PAYLOAD") &&
           set_url(handle, exchange) && set_body(handle, transfer) &&
           SET(CUSTOMREQUEST, exchange->method) && SET(HTTPHEADER, transfer->headers) &&
           SET(HEADERFUNCTION, on_header) && SET(HEADERDATA, transfer) &&
           SET(WRITEFUNCTION, on_data) && SET(WRITEDATA, transfer) &&
           SET(XFERINFOFUNCTION, on_progress) && SET(XFERINFODATA, transfer) &&
           SET(NOPROGRESS, 0L) && SET(ERRORBUFFER, transfer->reason);
}

bool code_may_pass(const char *code)
{
    static const char *const codes[] = {
        "SlowDown",         "InternalError",  "ServiceUnavailable", "RequestTimeout",
        "OperationAborted", "IncompleteBody", "BadDigest",          "XAmzContentChecksumMismatch"};
    for (size_t i = 0; i < COUNT_OF(codes); i++)
        if (strcmp(code, codes[i]) == 0)
            return true;
    return false;
}

static const char *advice(unsigned number, const char *code)
{
    if (strcmp(code, "RequestTimeTooSkewed") == 0)
        return "; set this machine's clock";
    if (strcmp(code, "NoSuchBucket") == 0)
        return "; make the bucket, or check --storage";
    if (number == 401 || number == 403)
        return "; check $AWS_ACCESS_KEY_ID, $AWS_SECRET_ACCESS_KEY, $AWS_REGION and the key's "
               "permissions";
    if (number / 100 == 3 || strcmp(code, "AuthorizationHeaderMalformed") == 0 ||
        (number == 404 && !*code))
        return "; check $AWS_ENDPOINT_URL and $AWS_REGION";
    return "";
}

static status judge(struct transfer *transfer, CURLcode outcome, struct error *error)
{
    struct exchange *exchange = transfer->exchange;
    unsigned number = exchange->head.status;
    TRY(transfer->result);
    /* A server that refuses an upload may hang up before it is all sent. */
    if (outcome != CURLE_OK && number < 300) {
        bool distrusted =
            outcome == CURLE_PEER_FAILED_VERIFICATION || outcome == CURLE_SSL_CACERT_BADFILE;
        exchange->may_pass = !distrusted && outcome != CURLE_URL_MALFORMAT;
        return FAIL(error, ERR_UNAVAILABLE, "%s%s",
                    *transfer->reason ? transfer->reason : libcurl.curl_easy_strerror(outcome),
                    distrusted ? "; $AWS_CA_BUNDLE can name the authority's certificate" : "");
    }
    if (is_success(exchange))
        return OK;
    reply_error_code(&exchange->text, exchange->code);
    exchange->may_pass = (number >= 500 && number != 501) || number == 408 || number == 429 ||
                         code_may_pass(exchange->code) || (outcome != CURLE_OK && !*exchange->code);
    return FAIL(error, ERR_UNAVAILABLE, "the server answers %u%s%s%s", number,
                *exchange->code ? " " : "", exchange->code, advice(number, exchange->code));
}

status exchange_try(struct exchange *exchange, struct error *error)
{
    struct bucket *bucket = exchange->bucket;
    CURL *handle;
    while (!bucket_borrow(bucket, &handle))
        pulse(exchange);
    if (!handle)
        return FAIL_MEMORY(error);
    struct transfer transfer = {.exchange = exchange, .moved_ms = clock_ms(), .error = error};
    status result = check_deadline(bucket, error);
    if (result == OK && !(set_server(handle, &bucket->address) && set_request(handle, &transfer)))
        result =
            FAIL(error, ERR_UNAVAILABLE, "libcurl is out of memory, or too old to sign for S3");
    CURLcode outcome = CURLE_FAILED_INIT;
    if (result == OK) {
        bucket->counters->bucket_requests++;
        outcome = libcurl.curl_easy_perform(handle);
        result = judge(&transfer, outcome, error);
    }
    bucket_return(bucket, handle, outcome == CURLE_OK);
    libcurl.curl_slist_free_all(transfer.headers);
    return result;
}

static status try_afresh(struct exchange *exchange,
                         status (*attempt)(struct exchange *exchange, struct error *error),
                         struct error *error)
{
    exchange->head = (struct reply_head){0};
    *exchange->code = '\0';
    exchange->may_pass = exchange->is_local = exchange->advanced = false;
    status result = attempt(exchange, error);
    buffer_free(&exchange->text);
    return result;
}

static status explain(const struct exchange *exchange, status result, struct error *error)
{
    const struct address *address = &exchange->bucket->address;
    if (exchange->is_local)
        return result;
    error_set(error, result, 0, "cannot %s %s/%s in the bucket at %s: %s", exchange->verb,
              address->url, exchange->subject, address->endpoint, error->message);
    if (result == ERR_UNAVAILABLE) {
        exchange->bucket->counters->bucket_failures++;
        error->detail = DETAIL_BUCKET;
    }
    return result;
}

status exchange_run(struct exchange *exchange,
                    status (*attempt)(struct exchange *exchange, struct error *error),
                    struct error *error)
{
    struct bucket *bucket = exchange->bucket;
    bool hasty = clock_ms() < bucket->down_until_ms;
    uint64_t end_ms = 0;
    uint32_t pause_ms = 0;
    exchange->stall_ms = hasty ? HASTY_STALL_MS : STALL_MS;
    for (status result; (result = try_afresh(exchange, attempt, error)) != OK;) {
        if (!exchange->may_pass)
            return explain(exchange, result, error);
        if (end_ms == 0 || exchange->advanced) {
            end_ms = clock_ms() + (hasty ? HASTY_PATIENCE_MS : PATIENCE_MS);
            pause_ms = FIRST_PAUSE_MS;
        }
        if (clock_ms() >= end_ms) {
            if (!hasty)
                bucket->down_until_ms = clock_ms() + DOWN_MS;
            return explain(exchange, result, error);
        }
        uv_sleep(pause_ms / 2 + randombytes_uniform(pause_ms / 2));
        pause_ms = (uint32_t)min64(2 * (uint64_t)pause_ms, LONGEST_PAUSE_MS);
        exchange->stall_ms = hasty ? HASTY_STALL_MS : STALL_MS * 3 / 2;
        bucket->counters->bucket_retries++;
        pulse(exchange);
    }
    bucket->down_until_ms = 0;
    return OK;
}
