#include "client/gateway/operations/copy_source.h"

#include "client/gateway/operations/fields.h"
#include "common/base/scope.h"

/* So much stays in the processor's cache from one digest to the next. */
#define STEP_BYTES (256 * KIB)

void copy_source_free(struct copy_source *source)
{
    outflow_close(&source->content);
    free(source->text);
}

status copy_source_parse(struct copy_source *source, const struct exchange *exchange,
                         struct error *error)
{
    static const char version_mark[] = "?versionId=";
    const struct request *request = &exchange->request;
    const char *header = request_header(request, "x-amz-copy-source");
    const char *range = request_header(request, "x-amz-copy-source-range");
    if (!(source->text = strdup(header + (*header == '/'))))
        return FAIL_MEMORY(error);
    char *version = strstr(source->text, version_mark);
    if (version) {
        TRY(require_only_version(version + strlen(version_mark), error));
        *version = '\0';
    }
    char *bucket = percent_decode(source->text) ? source->text + (*source->text == '/') : NULL;
    char *slash = bucket ? strchr(bucket, '/') : NULL;
    if (!slash || !slash[1])
        return REFUSE(error, InvalidArgument, "x-amz-copy-source must be BUCKET/KEY, in escapes");
    *slash = '\0';
    source->key = slash + 1;
    if ((source->has_range = range != NULL) && !range_parse_exact(range, &source->range))
        return REFUSE(error, InvalidArgument, "x-amz-copy-source-range must be bytes=FIRST-LAST");
    source->conditions = (struct conditions){
        .match = request_header(request, "x-amz-copy-source-if-match"),
        .none_match = request_header(request, "x-amz-copy-source-if-none-match"),
        .modified_since = request_header(request, "x-amz-copy-source-if-modified-since"),
        .unmodified_since = request_header(request, "x-amz-copy-source-if-unmodified-since")};
    return buckets_find(exchange->buckets, bucket, &source->bucket, error);
}

static status check(const struct copy_source *source, const struct object *object,
                    struct error *error)
{
    bool unchanged;
    TRY(conditions_check_read(&source->conditions, object, &unchanged, error));
    return unchanged ? REFUSE(error, PreconditionFailed, "the source has not changed") : OK;
}

status copy_source_describe(struct copy_source *source, struct object *object, struct error *error)
{
    TRY(object_describe(source->bucket, source->key, object, error));
    return check(source, object, error);
}

static status choose(void *context, const struct object *object, struct byte_range *range,
                     struct error *error)
{
    struct copy_source *source = context;
    TRY(check(source, object, error));
    if (!source->has_range)
        source->range = (struct byte_range){0, object->size};
    *range = source->range;
    if (range->length > object->size || range->first > object->size - range->length)
        return REFUSE(error, InvalidRange, "the range lies outside the source");
    if (range->length > MAX_BODY_BYTES)
        return REFUSE(error, InvalidRequest, "one request copies at most 5 GiB; copy in parts");
    return OK;
}

status copy_source_open(struct copy_source *source, struct error *error)
{
    return outflow_open(&source->content, source->bucket, source->key, true, choose, source, error);
}

status copy_source_pour(struct copy_source *source, struct exchange *exchange,
                        enum algorithm algorithm, struct error *error)
{
    SCOPED(digest_free) struct digest md5 = {0};
    SCOPED(digest_free) struct digest checksum = {0};
    TRY(digest_start(&md5, ALGORITHM_MD5, error));
    TRY(digest_start(&checksum, algorithm, error));
    TRY(inflow_open(&exchange->inflow, exchange->bucket, source->range.length, error));
    struct slice bytes;
    do {
        TRY(outflow_next(source->content, STEP_BYTES, &bytes, error));
        digest_add(&md5, bytes.data, bytes.size);
        digest_add(&checksum, bytes.data, bytes.size);
        TRY(inflow_add(exchange->inflow, bytes.data, bytes.size, error));
    } while (bytes.size > 0);
    outflow_close(&source->content);
    TRY(digest_finish(&md5, &exchange->summary.md5, error));
    TRY(digest_finish(&checksum, &exchange->summary.checksum, error));
    exchange_take_digests(exchange);
    return OK;
}

void reply_copied(struct exchange *exchange, const char *root)
{
    struct xml *xml = &exchange->reply.xml;
    xml_begin(xml, root);
    xml_time(xml, "LastModified", exchange->object.modified);
    xml_etag(xml, &exchange->object);
    xml_object_checksum(xml, &exchange->object);
    xml_close(xml, root);
}
