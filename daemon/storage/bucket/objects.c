#include "daemon/storage/bucket/objects.h"

#include <inttypes.h>
#include <isa-l/crc.h>
#include <openssl/evp.h>
#include <sodium.h>

#include "common/base/bytes.h"
#include "common/base/openssl.h"
#include "common/base/scope.h"

#define MD5_BYTES 16
#define KEYS_A_DELETION 1000 /* S3's limit */
#define MS_A_DELETION 30     /* what a slow server may take for each key */
#define FOLDER_BYTES (MAX_PREFIX + 2 + OBJECT_KEY_BYTES)

/* One try of a download. */
struct reception {
    struct download *download;
    bool begun;
};

/* Only a length tells a reply that is whole from one that was cut. */
static status begin_reception(struct exchange *exchange, struct error *error)
{
    struct reception *reception = exchange->context;
    struct download *download = reception->download;
    const struct reply_head *head = &exchange->head;
    bool ranged = head->status == 206 && head->has_range && head->start == download->start;
    bool whole = head->status == 200 && head->has_length && head->length > 0 &&
                 download->start == 0 && download->end >= head->length;
    uint64_t size = ranged ? head->total : head->length;
    if (!(ranged || whole) || (download->size != UNKNOWN_SIZE && download->size != size)) {
        exchange->may_pass = true;
        return FAIL(error, ERR_UNAVAILABLE, "the server sends other bytes than were asked for");
    }
    download->size = size;
    download->end = min64(download->end, size);
    reception->begun = true;
    return OK;
}

static status receive(struct exchange *exchange, const uint8_t *data, size_t size,
                      struct error *error)
{
    struct reception *reception = exchange->context;
    struct download *download = reception->download;
    if (!reception->begun)
        TRY(begin_reception(exchange, error));
    if (size > download->end - download->start)
        return FAIL(error, ERR_UNAVAILABLE, "the server sends more bytes than were asked for");
    status result = download->take(download, data, size, error);
    exchange->is_local = result != OK;
    download->start += result == OK ? size : 0;
    return result;
}

static void pass_pulse(struct exchange *exchange)
{
    struct download *download = ((struct reception *)exchange->context)->download;
    if (download->pulse)
        download->pulse(download);
}

static status try_get(struct exchange *exchange, struct error *error)
{
    struct reception *reception = exchange->context;
    const struct download *download = reception->download;
    uint64_t start = download->start;
    char last[24] = "";
    if (download->end != UNKNOWN_SIZE)
        snprintf(last, sizeof last, "%" PRIu64, download->end - 1);
    snprintf(exchange->headers[0], HEADER_BYTES, "Range: bytes=%" PRIu64 "-%s", start, last);
    reception->begun = false;
    status result = exchange_try(exchange, error);
    if (download->start == download->end)
        return OK;
    exchange->advanced = download->start - start >= min64(MIB, download->end - download->start);
    if (exchange->head.status == 404 && strcmp(exchange->code, "NoSuchKey") == 0)
        return FAIL(error, ERR_CORRUPT, "it is missing");
    if (exchange->head.status == 416 && strcmp(exchange->code, "InvalidRange") == 0)
        return FAIL(error, ERR_CORRUPT, "it has been truncated");
    TRY(result);
    exchange->may_pass = true;
    return FAIL(error, ERR_UNAVAILABLE, "the server's reply ends early");
}

status object_get(struct bucket *bucket, const char *key, struct download *download,
                  struct error *error)
{
    struct exchange exchange = {.bucket = bucket,
                                .verb = "read",
                                .subject = key,
                                .method = "GET",
                                .key = key,
                                .receive = receive,
                                .pulse = pass_pulse,
                                .context = &(struct reception){.download = download}};
    download->size = UNKNOWN_SIZE;
    return exchange_run(&exchange, try_get, error);
}

static void write_checksum(char header[HEADER_BYTES], const char *name, const void *sum,
                           size_t size)
{
    char *value = stpcpy(stpcpy(header, name), ": ");
    sodium_bin2base64(value, HEADER_BYTES - (size_t)(value - header), sum, size,
                      sodium_base64_VARIANT_ORIGINAL);
}

static void free_digest(EVP_MD_CTX **digest)
{
    EVP_MD_CTX_free(*digest);
}

static EVP_MD_CTX *start_md5(void)
{
    OSSL_LIB_CTX *context = openssl_context();
    EVP_MD *md5 = context ? EVP_MD_fetch(context, "MD5", NULL) : NULL;
    EVP_MD_CTX *digest = md5 ? EVP_MD_CTX_new() : NULL;
    if (digest && !EVP_DigestInit_ex2(digest, md5, NULL)) {
        EVP_MD_CTX_free(digest);
        digest = NULL;
    }
    EVP_MD_free(md5);
    return digest;
}

/* Sets the exchange's headers to the checksums of its body. */
static status add_checksums(struct exchange *exchange, enum upload_check check, struct error *error)
{
    const struct body *body = exchange->body;
    SCOPED(free_digest) EVP_MD_CTX *digest = NULL;
    if (check != CHECK_CRC && !(digest = start_md5()))
        return FAIL_MEMORY(error);
    uint8_t block[128 * KIB], md5[MD5_BYTES];
    uint32_t crc = UINT32_MAX;
    for (uint64_t at = 0, size; at < body->size; at += size) {
        size = min64(sizeof block, body->size - at);
        TRY(body_read(body, at, block, size, error));
        crc = crc32_iscsi(block, (int)size, crc);
        if (digest && !EVP_DigestUpdate(digest, block, size))
            return FAIL_MEMORY(error);
    }
    if (digest && !EVP_DigestFinal_ex(digest, md5, NULL))
        return FAIL_MEMORY(error);
    memset(exchange->headers, 0, sizeof exchange->headers);
    if (digest)
        write_checksum(exchange->headers[0], "Content-MD5", md5, sizeof md5);
    if (check != CHECK_MD5)
        write_checksum(exchange->headers[1], "x-amz-checksum-crc32c", &(uint32_t){htobe32(~crc)},
                       sizeof crc);
    return OK;
}

/* A server that checks a CRC repeats it in its reply. Others ignore it, and a few refuse it. */
static status try_put(struct exchange *exchange, struct error *error)
{
    struct bucket *bucket = exchange->bucket;
    enum upload_check *summed = exchange->context, check = bucket->upload_check;
    if (check != *summed || !(*exchange->headers[0] || *exchange->headers[1])) {
        exchange->is_local = add_checksums(exchange, *summed = check, error) != OK;
        if (exchange->is_local)
            return error->status;
    }
    status result = exchange_try(exchange, error);
    if (check == CHECK_MD5)
        return result;
    if (result == OK && exchange->head.has_crc) {
        atomic_compare_exchange_strong(&bucket->upload_check, &check, CHECK_CRC);
        return OK;
    }
    bool refused = exchange->head.status == 400 || exchange->head.status == 501;
    if (result != OK && (exchange->may_pass || !refused))
        return result;
    bucket->upload_check = CHECK_MD5;
    if (result == OK && check == CHECK_BOTH)
        return OK;
    exchange->may_pass = true;
    return result != OK ? result : FAIL(error, ERR_UNAVAILABLE, "the server did not check it");
}

status object_put(struct bucket *bucket, const char *key, const struct body *body,
                  struct error *error)
{
    struct exchange exchange = {.bucket = bucket,
                                .verb = "write",
                                .subject = key,
                                .method = "PUT",
                                .key = key,
                                .body = body,
                                .context = &(enum upload_check){CHECK_BOTH}};
    return exchange_run(&exchange, try_put, error);
}

static status try_delete_one(struct exchange *exchange, struct error *error)
{
    status result = exchange_try(exchange, error);
    return strcmp(exchange->code, "NoSuchKey") == 0 ? OK : result;
}

static status delete_one(struct bucket *bucket, const char *folder, const char *name,
                         struct error *error)
{
    char key[OBJECT_KEY_BYTES];
    snprintf(key, sizeof key, "%s%s", folder, name);
    struct exchange exchange = {
        .bucket = bucket, .verb = "delete", .subject = key, .method = "DELETE", .key = key};
    return exchange_run(&exchange, try_delete_one, error);
}

static status append_text(struct buffer *document, const char *text, struct error *error)
{
    return buffer_append(document, text, strlen(text), error);
}

static status append_escaped(struct buffer *document, const char *text, struct error *error)
{
    for (; *text; text++) {
        const char *entity = *text == '&' ? "&amp;" : *text == '<' ? "&lt;" : "&gt;";
        TRY(strchr("&<>", *text) ? append_text(document, entity, error)
                                 : buffer_append(document, text, 1, error));
    }
    return OK;
}

static status write_deletion(struct buffer *document, const char *prefix, const char *folder,
                             const char *names, size_t count, struct error *error)
{
    TRY(append_text(document, "<Delete><Quiet>true</Quiet>", error));
    for (size_t i = 0; i < count; i++) {
        TRY(append_text(document, "<Object><Key>", error));
        TRY(append_escaped(document, prefix, error));
        TRY(append_text(document, folder, error));
        TRY(append_text(document, names + i * BLOB_NAME_BYTES, error));
        TRY(append_text(document, "</Key></Object>", error));
    }
    return append_text(document, "</Delete>", error);
}

/* Succeeds, and sets the context's flag, if the server lacks this operation. */
static status try_delete_many(struct exchange *exchange, struct error *error)
{
    bool *lacking = exchange->context;
    status result = exchange_try(exchange, error);
    if ((*lacking = exchange->head.status == 501 || exchange->head.status == 405))
        return OK;
    TRY(result);
    exchange->may_pass = true;
    TRY(reply_deletion(&exchange->text, exchange->code, error));
    exchange->may_pass = code_may_pass(exchange->code);
    return *exchange->code ? FAIL(error, ERR_UNAVAILABLE, "the server answers %s", exchange->code)
                           : OK;
}

static status delete_many(struct bucket *bucket, const char *folder, const char *names,
                          size_t count, bool *lacking, struct error *error)
{
    SCOPED(buffer_free) struct buffer document = {0};
    TRY(write_deletion(&document, bucket->address.prefix, folder, names, count, error));
    struct exchange exchange = {.bucket = bucket,
                                .verb = "delete from",
                                .subject = folder,
                                .method = "POST",
                                .query = "delete=",
                                .work_ms = count * MS_A_DELETION,
                                .body = &(struct body){document.data, .size = document.size},
                                .context = lacking};
    TRY(add_checksums(&exchange, CHECK_MD5, error));
    return exchange_run(&exchange, try_delete_many, error);
}

status objects_delete(struct bucket *bucket, const char *folder, const char *names, size_t count,
                      struct error *error)
{
    bool singly = count == 1;
    while (count > 0) {
        size_t done = singly ? 1 : min64(count, KEYS_A_DELETION);
        if (singly) {
            TRY(delete_one(bucket, folder, names, error));
        } else {
            TRY(delete_many(bucket, folder, names, done, &singly, error));
            done = singly ? 0 : done;
        }
        names += done * BLOB_NAME_BYTES;
        count -= done;
    }
    return OK;
}

struct listing {
    char folder[FOLDER_BYTES]; /* with the prefix */
    char token[TOKEN_BYTES];   /* that asks for the page */
    char query[3 * (TOKEN_BYTES + FOLDER_BYTES) + 128];
    struct page page;
};

static void listing_free(struct listing *listing)
{
    page_free(&listing->page);
}

/* The keys come percent-encoded, since someone else's may hold characters that XML cannot. */
static void write_query(struct listing *listing)
{
    char *end = listing->query;
    if (*listing->token)
        end = stpcpy(percent_encode(stpcpy(end, "continuation-token="), listing->token, ""), "&");
    end = stpcpy(end, "delimiter=%2F&encoding-type=url&list-type=2&prefix=");
    percent_encode(end, listing->folder, "");
}

static status try_list(struct exchange *exchange, struct error *error)
{
    struct listing *listing = exchange->context;
    TRY(exchange_try(exchange, error));
    exchange->may_pass = true;
    TRY(reply_page(&exchange->text, listing->folder, &listing->page, error));
    if (*listing->token && strcmp(listing->page.next, listing->token) == 0)
        return FAIL(error, ERR_UNAVAILABLE, "the server gives the same page again");
    return OK;
}

status objects_list(struct bucket *bucket, const char *folder, blob_visitor *visit, void *context,
                    struct error *error)
{
    SCOPED(listing_free) struct listing listing = {0};
    struct exchange exchange = {.bucket = bucket,
                                .verb = "list",
                                .subject = folder,
                                .method = "GET",
                                .query = listing.query,
                                .context = &listing};
    snprintf(listing.folder, sizeof listing.folder, "%s%s", bucket->address.prefix, folder);
    do {
        write_query(&listing);
        TRY(exchange_run(&exchange, try_list, error));
        const struct listed *items = (struct listed *)listing.page.items.data;
        for (size_t i = 0; i < listing.page.items.size / sizeof *items; i++)
            TRY(visit(context, items[i].word, items[i].size, items[i].size, error));
        memcpy(listing.token, listing.page.next, sizeof listing.token);
    } while (*listing.token);
    return OK;
}

/* A refusal is no failure, since the daemon needs no right to ask. */
static status try_versioning(struct exchange *exchange, struct error *error)
{
    status result = exchange_try(exchange, error);
    *(bool *)exchange->context = result == OK && reply_is_versioned(&exchange->text);
    return exchange->may_pass ? result : OK;
}

bool objects_are_versioned(struct bucket *bucket)
{
    bool versioned = false;
    struct error ignored;
    struct exchange exchange = {.bucket = bucket,
                                .verb = "ask about the versions of",
                                .subject = "",
                                .method = "GET",
                                .query = "versioning=",
                                .context = &versioned};
    ignore(exchange_run(&exchange, try_versioning, &ignored));
    return versioned;
}
