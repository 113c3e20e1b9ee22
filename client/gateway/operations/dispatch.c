#include "client/gateway/operations/dispatch.h"

#include "client/gateway/objects/keys.h"
#include "client/gateway/operations/listings.h"
#include "client/gateway/operations/multipart.h"
#include "client/gateway/operations/reads.h"
#include "client/gateway/operations/settings.h"
#include "client/gateway/operations/writes.h"
#include "client/gateway/protocol/documents.h"

#define IDLE_BODY_BYTES (64 * KIB) /* that an operation which needs no body puts up with */

enum subject {
    SERVICE,
    BUCKET,
    OBJECT
};

struct operation {
    const char *method;
    enum subject subject;
    bool copies; /* x-amz-copy-source must be there */
    bool has_document;
    const char *selector;   /* a parameter that must be there, or NULL */
    const char *parameters; /* the others that it takes, with spaces between them */
    operation_step *run;
    operation_step *expect; /* unless it is NULL, the body is content */
};

#define PAGES "prefix delimiter max-keys encoding-type "
#define READS                                                                                      \
    "versionId partNumber response-cache-control response-content-disposition "                    \
    "response-content-encoding response-content-language response-content-type response-expires"

/* The first row that fits counts. */
static const struct operation operations[] = {
    {"GET", SERVICE, .parameters = "prefix max-buckets continuation-token", .run = list_buckets},

    {"HEAD", BUCKET, .parameters = "", .run = head_bucket},
    {"PUT", BUCKET, .selector = "acl", "", .run = put_acl},
    {"PUT", BUCKET, .parameters = "", .run = create_bucket},
    {"DELETE", BUCKET, .parameters = "", .run = delete_bucket},
    {"POST", BUCKET, .selector = "delete", "", .run = delete_objects, .has_document = true},
    {"GET", BUCKET, .selector = "location", "", .run = get_location},
    {"GET", BUCKET, .selector = "versioning", "", .run = get_versioning},
    {"GET", BUCKET, .selector = "acl", "", .run = get_acl},
    {"GET", BUCKET, .selector = "uploads",
     "prefix delimiter max-uploads encoding-type key-marker upload-id-marker", .run = list_uploads},
    {"GET", BUCKET, .selector = "versions", PAGES "key-marker version-id-marker",
     .run = list_object_versions},
    {"GET", BUCKET, .selector = "list-type", PAGES "continuation-token start-after fetch-owner",
     .run = list_objects_v2},
    {"GET", BUCKET, .parameters = PAGES "marker", .run = list_objects},

    {"POST", OBJECT, .selector = "uploads", "", .run = create_upload},
    {"PUT", OBJECT, .selector = "uploadId", "partNumber", .run = copy_part, .copies = true},
    {"PUT", OBJECT, .selector = "uploadId", "partNumber", .run = upload_part,
     .expect = expect_part},
    {"POST", OBJECT, .selector = "uploadId", "", .run = complete_upload, .has_document = true},
    {"DELETE", OBJECT, .selector = "uploadId", "", .run = abort_upload},
    {"GET", OBJECT, .selector = "uploadId", "max-parts part-number-marker", .run = list_parts},
    {"GET", OBJECT, .selector = "attributes", "versionId", .run = get_object_attributes},
    {"GET", OBJECT, .selector = "tagging", "versionId", .run = get_object_tagging},
    {"GET", OBJECT, .selector = "acl", "versionId", .run = get_acl},
    {"PUT", OBJECT, .selector = "acl", "versionId", .run = put_acl},
    {"GET", OBJECT, .parameters = READS, .run = get_object},
    {"HEAD", OBJECT, .parameters = READS, .run = get_object},
    {"PUT", OBJECT, .parameters = "", .run = copy_object, .copies = true},
    {"PUT", OBJECT, .parameters = "", .run = put_object, .expect = expect_object},
    {"DELETE", OBJECT, .parameters = "versionId", .run = delete_object},
};

/* Headers that ask for what a store lacks, by how their names start, and the values that ask for
 * nothing. To ignore one would be a false success. */
static const struct {
    const char *name, *harmless;
} unoffered[] = {
    {"x-amz-acl", "private bucket-owner-read bucket-owner-full-control"},
    {"x-amz-grant-", ""},
    {"x-amz-object-ownership", "BucketOwnerEnforced"},
    {"x-amz-expected-bucket-owner", ""},
    {"x-amz-source-expected-bucket-owner", ""},
    {"x-amz-server-side-encryption", ""},
    {"x-amz-copy-source-server-side-encryption", ""},
    {"x-amz-object-lock-", ""},
    {"x-amz-bucket-object-lock-", "false False"},
    {"x-amz-tagging", "COPY REPLACE"},
    {"x-amz-website-redirect-location", ""},
    {"x-amz-write-offset-bytes", ""},
    {"x-amz-if-match-initiated-time", ""},
    {"content-range", ""},
};

static bool is_among(const char *word, const char *words)
{
    for (size_t length; *words; words += length + (words[length] == ' ')) {
        length = strcspn(words, " ");
        if (strlen(word) == length && strncmp(word, words, length) == 0)
            return true;
    }
    return false;
}

static bool is_amazons(const char *name)
{
    return strncasecmp(name, "x-amz-", strlen("x-amz-")) == 0;
}

status dispatch_authenticate(struct exchange *exchange, const struct access_keys *keys, int64_t now,
                             struct error *error)
{
    struct request *request = &exchange->request;
    TRY(signature_check(&exchange->signature, request, keys, now, error));
    /* A presigned URL may carry x-amz-* headers as parameters, which the signature covers too. */
    for (size_t i = 0; i < request->parameter_count; i++) {
        const struct field *parameter = &request->parameters[i];
        bool repeated = false;
        for (size_t j = 0; j < request->header_count; j++)
            repeated |= strcasecmp(request->headers[j].name, parameter->name) == 0;
        if (is_amazons(parameter->name) && !repeated)
            TRY(request_add_header(request, parameter->name, parameter->value, error));
    }
    return OK;
}

/* The first parameter that the operation does not take, or NULL. Such a one is mostly the name of
 * another operation, as in "?lifecycle". */
static const char *stray_parameter(const struct request *request, const struct operation *operation)
{
    for (size_t i = 0; i < request->parameter_count; i++) {
        const char *name = request->parameters[i].name;
        if (!is_amazons(name) && strcmp(name, "x-id") != 0 &&
            !(operation && operation->selector && strcmp(name, operation->selector) == 0) &&
            !(operation && is_among(name, operation->parameters)))
            return name;
    }
    return NULL;
}

static status find_operation(struct exchange *exchange, struct error *error)
{
    const struct request *request = &exchange->request;
    enum subject subject = request->key ? OBJECT : request->bucket ? BUCKET : SERVICE;
    for (size_t i = 0; i < COUNT_OF(operations) && !exchange->operation; i++) {
        const struct operation *row = &operations[i];
        if (row->subject == subject && strcmp(row->method, request->method) == 0 &&
            (!row->selector || request_parameter(request, row->selector)) &&
            (!row->copies || request_header(request, "x-amz-copy-source")))
            exchange->operation = row;
    }
    const char *stray = stray_parameter(request, exchange->operation);
    if (stray)
        return REFUSE(error, NotImplemented, "the gateway does not offer '%.64s' here", stray);
    if (!exchange->operation)
        return REFUSE(error, MethodNotAllowed, "the gateway does not offer this method here");
    return OK;
}

static status refuse_unoffered(const struct request *request, struct error *error)
{
    const char *class = request_header(request, "x-amz-storage-class");
    if (class && *class && strcmp(class, "STANDARD") != 0)
        return REFUSE(error, InvalidStorageClass, "the only storage class is STANDARD");
    for (size_t i = 0; i < request->header_count; i++) {
        const struct field *header = &request->headers[i];
        for (size_t j = 0; j < COUNT_OF(unoffered); j++)
            if (strncmp(header->name, unoffered[j].name, strlen(unoffered[j].name)) == 0 &&
                *header->value && !is_among(header->value, unoffered[j].harmless))
                return REFUSE(error, NotImplemented, "the gateway does not offer what %s asks for",
                              header->name);
    }
    return require_only_version(request_parameter(request, "versionId"), error);
}

static status take_document(void *document, const uint8_t *data, size_t size, struct error *error)
{
    return buffer_append(document, data, size, error);
}

status dispatch_begin(struct exchange *exchange, struct error *error)
{
    const struct request *request = &exchange->request;
    char name[NAME_BYTES];
    TRY(find_operation(exchange, error));
    const struct operation *operation = exchange->operation;
    if (request->bucket && operation->run != create_bucket)
        TRY(buckets_find(exchange->buckets, request->bucket, &exchange->bucket, error));
    if (request->key)
        TRY(key_to_name(request->key, name, error));
    TRY(refuse_unoffered(request, error));
    if (operation->expect)
        return operation->expect(exchange, error);
    struct body_options options = {operation->has_document ? MAX_DOCUMENT_BYTES : IDLE_BODY_BYTES,
                                   .ignores_checksum = operation->run != delete_objects,
                                   .sink = take_document, .context = &exchange->document};
    return body_open(&exchange->body, request, &exchange->signature, options, error);
}

status dispatch_finish(struct exchange *exchange, struct error *error)
{
    exchange->reply.status = 200;
    TRY(body_finish(exchange->body, &exchange->summary, error));
    TRY(exchange->operation->run(exchange, error));
    return exchange->reply.failed || exchange->reply.xml.failed ? FAIL_MEMORY(error) : OK;
}
