#include "client/gateway/operations/multipart.h"

#include "client/gateway/objects/assembly.h"
#include "client/gateway/objects/catalogue.h"
#include "client/gateway/objects/uploads.h"
#include "client/gateway/operations/copy_source.h"
#include "client/gateway/operations/fields.h"
#include "client/gateway/operations/reads.h"
#include "common/base/scope.h"

static struct upload_name named(const struct exchange *exchange)
{
    return (struct upload_name){exchange->request.key, exchange_text(exchange, "uploadId")};
}

static void begin_about_upload(struct exchange *exchange, const char *root)
{
    xml_begin(&exchange->reply.xml, root);
    xml_text(&exchange->reply.xml, "Bucket", exchange->bucket->name);
    xml_text(&exchange->reply.xml, "Key", exchange->request.key);
}

static status take_checksum_type(struct object *object, const struct request *request,
                                 struct error *error)
{
    const char *type = request_header(request, "x-amz-checksum-type");
    TRY(take_algorithm(request, &object->checksum.algorithm, error));
    enum algorithm algorithm = object->checksum.algorithm;
    object->composite = algorithm_is_composite(algorithm);
    if (!type ||
        (algorithm != ALGORITHM_NONE && !strcasecmp(type, checksum_type(object->composite))))
        return OK;
    object->composite = false;
    if (strcasecmp(type, checksum_type(false)) != 0 ||
        (algorithm != ALGORITHM_CRC32 && algorithm != ALGORITHM_CRC32C))
        return REFUSE(error, InvalidRequest, "x-amz-checksum-type does not suit the algorithm");
    return OK;
}

status create_upload(struct exchange *exchange, struct error *error)
{
    struct object *object = &exchange->object;
    struct reply *reply = &exchange->reply;
    TRY(take_metadata(object, &exchange->request, error));
    TRY(take_checksum_type(object, &exchange->request, error));
    TRY(upload_create(exchange->bucket, exchange->request.key, object, error));
    if (object->checksum.algorithm != ALGORITHM_NONE) {
        reply_header(reply, "x-amz-checksum-algorithm",
                     algorithm_names(object->checksum.algorithm)->name);
        reply_header(reply, "x-amz-checksum-type", checksum_type(object->composite));
    }
    begin_about_upload(exchange, "InitiateMultipartUploadResult");
    xml_text(&reply->xml, "UploadId", object->upload);
    xml_close(&reply->xml, "InitiateMultipartUploadResult");
    return OK;
}

/* Refuses a part before its content is taken, and gives the checksum that it must have. */
static status admit_part(struct exchange *exchange, enum algorithm *algorithm, struct error *error)
{
    SCOPED(object_free) struct object upload = {0};
    uint32_t number;
    TRY(take_part_number(exchange, &number, error));
    if (number == 0)
        return REFUSE(error, InvalidArgument, "a part needs a partNumber");
    TRY(upload_describe(exchange->bucket, named(exchange), &upload, NULL, error));
    *algorithm = upload.checksum.algorithm;
    return OK;
}

static status store_part(struct exchange *exchange, struct error *error)
{
    uint32_t number;
    TRY(take_part_number(exchange, &number, error));
    return upload_store_part(exchange->inflow, named(exchange), number, &exchange->object, error);
}

status expect_part(struct exchange *exchange, struct error *error)
{
    enum algorithm algorithm;
    TRY(admit_part(exchange, &algorithm, error));
    return exchange_expect_content(exchange, algorithm, error);
}

status upload_part(struct exchange *exchange, struct error *error)
{
    exchange_take_digests(exchange);
    TRY(store_part(exchange, error));
    reply_etag(&exchange->reply, &exchange->object);
    reply_checksum(&exchange->reply, &exchange->object.checksum);
    return OK;
}

status copy_part(struct exchange *exchange, struct error *error)
{
    SCOPED(copy_source_free) struct copy_source source = {0};
    enum algorithm algorithm;
    TRY(copy_source_parse(&source, exchange, error));
    TRY(admit_part(exchange, &algorithm, error));
    TRY(copy_source_open(&source, error));
    TRY(copy_source_pour(&source, exchange, algorithm, error));
    TRY(store_part(exchange, error));
    reply_copied(exchange, "CopyPartResult");
    return OK;
}

static status take_claimed_checksum(struct completion *completion, const struct request *request,
                                    struct error *error)
{
    for (enum algorithm algorithm = ALGORITHM_CRC32; algorithm < ALGORITHM_MD5; algorithm++) {
        const char *value = request_header(request, algorithm_names(algorithm)->header);
        if (value && completion->checksum)
            return REFUSE(error, InvalidRequest, "a request has at most one checksum");
        if (value) {
            completion->algorithm = algorithm;
            completion->checksum = value;
        }
    }
    return OK;
}

status complete_upload(struct exchange *exchange, struct error *error)
{
    const struct request *request = &exchange->request;
    struct xml *xml = &exchange->reply.xml;
    SCOPED(buffer_free) struct buffer parts = {0};
    struct completion completion = {named(exchange), &parts, exchange_conditions(exchange),
                                    .size = request_header(request, "x-amz-mp-object-size")};
    if (parts_parse(&parts, &exchange->document, error) != OK) {
        /* No part can be right if there is no such upload, and that is the more useful news. */
        struct error refusal = *error;
        if (refusal.detail == S3_InvalidPart)
            TRY(upload_describe(exchange->bucket, completion.name, &exchange->object, NULL, error));
        *error = refusal;
        return error->status;
    }
    TRY(take_claimed_checksum(&completion, request, error));
    TRY(upload_complete(exchange->bucket, &completion, &exchange->object, error));
    begin_about_upload(exchange, "CompleteMultipartUploadResult");
    xml_key(xml, "Location", request->path, true);
    xml_etag(xml, &exchange->object);
    xml_object_checksum(xml, &exchange->object);
    xml_close(xml, "CompleteMultipartUploadResult");
    return OK;
}

status abort_upload(struct exchange *exchange, struct error *error)
{
    exchange->reply.status = 204;
    return upload_abort(exchange->bucket, named(exchange), error);
}

static void write_upload(struct xml *xml, const struct object *upload)
{
    xml_text(xml, "UploadId", upload->upload);
    xml_owner(xml, "Initiator");
    xml_owner(xml, "Owner");
    xml_text(xml, "StorageClass", "STANDARD");
    if (upload->checksum.algorithm == ALGORITHM_NONE)
        return;
    xml_text(xml, "ChecksumAlgorithm", algorithm_names(upload->checksum.algorithm)->name);
    xml_text(xml, "ChecksumType", checksum_type(upload->composite));
}

status list_parts(struct exchange *exchange, struct error *error)
{
    const char *marker = exchange_text(exchange, "part-number-marker");
    struct xml *xml = &exchange->reply.xml;
    SCOPED(listing_free) struct listing parts = {0};
    SCOPED(object_free) struct object part = {0};
    uint64_t after = 0;
    size_t limit, next = 0;
    TRY(parse_page_size("max-parts", request_parameter(&exchange->request, "max-parts"), &limit,
                        error));
    if (*marker && !number_parse(marker, &after))
        return REFUSE(error, InvalidArgument, "part-number-marker must be a number");
    TRY(upload_describe(exchange->bucket, named(exchange), &exchange->object, &parts, error));

    begin_about_upload(exchange, "ListPartsResult");
    write_upload(xml, &exchange->object);
    xml_number(xml, "PartNumberMarker", after);
    xml_number(xml, "MaxParts", limit);
    while (next < listing_size(&parts) && part_number(&listing_entries(&parts)[next]) <= after)
        next++;
    for (; next < listing_size(&parts) && limit > 0; next++, limit--) {
        TRY(object_of_entry(&part, &parts, &listing_entries(&parts)[next], error));
        xml_open(xml, "Part");
        xml_number(xml, "PartNumber", after = part_number(&listing_entries(&parts)[next]));
        xml_time(xml, "LastModified", part.modified);
        xml_etag(xml, &part);
        xml_number(xml, "Size", part.size);
        xml_checksum(xml, &part.checksum);
        xml_close(xml, "Part");
    }
    xml_number(xml, "NextPartNumberMarker", after);
    xml_bool(xml, "IsTruncated", next < listing_size(&parts));
    xml_close(xml, "ListPartsResult");
    return OK;
}

/* An upload or, with an empty id, a prefix that stands for some. */
static int compare(const char *key, const char *id, const struct object *other)
{
    int order = strcmp(key, (const char *)other->key.data);
    return order != 0 ? order : strcmp(id, other->upload);
}

static int by_key_then_id(const void *a, const void *b)
{
    const struct object *upload = a;
    return compare((const char *)upload->key.data, upload->upload, b);
}

static void objects_free(struct buffer *objects)
{
    for (size_t i = 0; i < objects->size / sizeof(struct object); i++)
        object_free((struct object *)objects->data + i);
    buffer_free(objects);
}

/* Fills an empty buffer with an object for each upload that the request may list, in order. */
static status gather_uploads(struct exchange *exchange, struct buffer *uploads, struct error *error)
{
    const char *prefix = exchange_text(exchange, "prefix");
    const char *after = exchange_text(exchange, "key-marker");
    const char *after_id = exchange_text(exchange, "upload-id-marker");
    SCOPED(listing_free) struct listing all = {0};
    SCOPED(object_free) struct object upload = {0};
    TRY(uploads_list(exchange->bucket, &all, error));
    TRY(buffer_reserve(uploads, 0, error));
    for (size_t i = 0; i < listing_size(&all); i++) {
        TRY(object_of_entry(&upload, &all, &listing_entries(&all)[i], error));
        char *key = (char *)upload.key.data;
        if (!key || strncmp(key, prefix, strlen(prefix)) != 0)
            continue;
        size_t cut = common_prefix_length(key, prefix, exchange_text(exchange, "delimiter"));
        if (cut > 0)
            key[cut] = upload.upload[0] = '\0';
        if (*after_id ? compare(after, after_id, &upload) >= 0 : strcmp(after, key) >= 0)
            continue;
        TRY(buffer_append(uploads, &upload, sizeof upload, error));
        upload = (struct object){0};
    }
    qsort(uploads->data, uploads->size / sizeof upload, sizeof upload, by_key_then_id);
    return OK;
}

static void write_listed(struct xml *xml, const struct object *upload, bool encoded)
{
    const char *name = *upload->upload ? "Upload" : "CommonPrefixes";
    xml_open(xml, name);
    xml_key(xml, *upload->upload ? "Key" : "Prefix", (const char *)upload->key.data, encoded);
    if (*upload->upload) {
        write_upload(xml, upload);
        xml_time(xml, "Initiated", upload->modified);
    }
    xml_close(xml, name);
}

status list_uploads(struct exchange *exchange, struct error *error)
{
    const struct request *request = &exchange->request;
    struct xml *xml = &exchange->reply.xml;
    SCOPED(objects_free) struct buffer uploads = {0};
    size_t limit;
    bool encoded, truncated = false;
    xml_begin(xml, "ListMultipartUploadsResult");
    TRY(take_encoding(exchange, &encoded, error));
    TRY(parse_page_size("max-uploads", request_parameter(request, "max-uploads"), &limit, error));
    TRY(gather_uploads(exchange, &uploads, error));
    xml_text(xml, "Bucket", exchange->bucket->name);
    xml_key(xml, "KeyMarker", exchange_text(exchange, "key-marker"), encoded);
    xml_text(xml, "UploadIdMarker", exchange_text(exchange, "upload-id-marker"));
    xml_key(xml, "Prefix", request_parameter(request, "prefix"), encoded);
    xml_key(xml, "Delimiter", request_parameter(request, "delimiter"), encoded);
    xml_number(xml, "MaxUploads", limit);

    const struct object *last = NULL;
    for (size_t i = 0; i < uploads.size / sizeof *last && !truncated; i++) {
        const struct object *upload = (struct object *)uploads.data + i;
        if ((last && by_key_then_id(last, upload) == 0) || (truncated = limit-- == 0))
            continue;
        write_listed(xml, last = upload, encoded);
    }
    xml_key(xml, "NextKeyMarker", last ? (const char *)last->key.data : NULL, encoded);
    xml_text(xml, "NextUploadIdMarker", last ? last->upload : NULL);
    xml_bool(xml, "IsTruncated", truncated && last);
    xml_close(xml, "ListMultipartUploadsResult");
    return OK;
}
