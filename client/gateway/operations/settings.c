#include "client/gateway/operations/settings.h"

#include "client/gateway/objects/catalogue.h"
#include "client/gateway/operations/fields.h"
#include "common/base/scope.h"

status list_buckets(struct exchange *exchange, struct error *error)
{
    const struct buckets *buckets = exchange->buckets;
    const char *prefix = exchange_text(exchange, "prefix");
    const char *after = exchange_text(exchange, "continuation-token");
    struct xml *xml = &exchange->reply.xml;
    size_t left;
    TRY(parse_page_size("max-buckets", request_parameter(&exchange->request, "max-buckets"), &left,
                        error));
    xml_begin(xml, "ListAllMyBucketsResult");
    xml_owner(xml, "Owner");
    xml_open(xml, "Buckets");
    bool truncated = false;
    for (size_t i = 0; i < buckets->count && !truncated; i++) {
        const struct bucket *bucket = &buckets->list[i];
        if (strncmp(bucket->name, prefix, strlen(prefix)) != 0 ||
            strcmp(bucket->name, after) <= 0 || !bucket_exists(bucket))
            continue;
        if ((truncated = left-- == 0))
            break;
        xml_open(xml, "Bucket");
        xml_text(xml, "Name", bucket->name);
        xml_time(xml, "CreationDate", bucket->created);
        xml_close(xml, "Bucket");
        after = bucket->name;
    }
    xml_close(xml, "Buckets");
    xml_text(xml, "ContinuationToken", truncated ? after : NULL);
    xml_text(xml, "Prefix", *prefix ? prefix : NULL);
    xml_close(xml, "ListAllMyBucketsResult");
    return OK;
}

status head_bucket(struct exchange *exchange, struct error *error)
{
    (void)error;
    reply_header(&exchange->reply, "x-amz-bucket-region", "us-east-1");
    return OK;
}

/* Clients create their bucket before they write. In its first region, S3 lets the owner repeat
 * that.
 */
status create_bucket(struct exchange *exchange, struct error *error)
{
    if (buckets_find(exchange->buckets, exchange->request.bucket, &exchange->bucket, error) != OK)
        return REFUSE(error, NotImplemented,
                      "the gateway makes no buckets; run `ismr create`, and serve that store");
    return OK;
}

static status refuse_deletion(struct store *store, void *context, struct error *error)
{
    (void)context;
    SCOPED(catalogue_free) struct catalogue catalogue = {"", "", "", .limit = 1};
    TRY(catalogue_fill(&catalogue, &store->directory, error));
    if (catalogue_size(&catalogue) > 0)
        return REFUSE(error, BucketNotEmpty, "the bucket has objects");
    return REFUSE(error, NotImplemented, "the gateway deletes no buckets; run `ismr destroy`");
}

status delete_bucket(struct exchange *exchange, struct error *error)
{
    return bucket_read(exchange->bucket, false, refuse_deletion, NULL, error);
}

static status answer_nothing(struct exchange *exchange, const char *root)
{
    xml_begin(&exchange->reply.xml, root);
    xml_close(&exchange->reply.xml, root);
    return OK;
}

status get_location(struct exchange *exchange, struct error *error)
{
    (void)error;
    return answer_nothing(exchange, "LocationConstraint");
}

status get_versioning(struct exchange *exchange, struct error *error)
{
    (void)error;
    return answer_nothing(exchange, "VersioningConfiguration");
}

status get_acl(struct exchange *exchange, struct error *error)
{
    struct xml *xml = &exchange->reply.xml;
    if (exchange->request.key)
        TRY(object_describe(exchange->bucket, exchange->request.key, &exchange->object, error));
    xml_begin(xml, "AccessControlPolicy");
    xml_owner(xml, "Owner");
    xml_open(xml, "AccessControlList");
    xml_open(xml, "Grant");
    xml_open(xml, "Grantee xmlns:xsi=\"http://www.w3.org/2001/XMLSchema-instance\" "
                  "xsi:type=\"CanonicalUser\"");
    xml_text(xml, "ID", OWNER);
    xml_text(xml, "DisplayName", OWNER);
    xml_close(xml, "Grantee");
    xml_text(xml, "Permission", "FULL_CONTROL");
    xml_close(xml, "Grant");
    xml_close(xml, "AccessControlList");
    xml_close(xml, "AccessControlPolicy");
    return OK;
}

/* Only a canned ACL that asks for nothing gets this far, and that is what everything has. */
status put_acl(struct exchange *exchange, struct error *error)
{
    const struct request *request = &exchange->request;
    if (!request_header(request, "x-amz-acl") || exchange->document.size > 0)
        return REFUSE(error, NotImplemented, "the only ACL is the canned one called private");
    return request->key ? object_describe(exchange->bucket, request->key, &exchange->object, error)
                        : OK;
}

status get_object_tagging(struct exchange *exchange, struct error *error)
{
    TRY(object_describe(exchange->bucket, exchange->request.key, &exchange->object, error));
    xml_begin(&exchange->reply.xml, "Tagging");
    xml_text(&exchange->reply.xml, "TagSet", "");
    xml_close(&exchange->reply.xml, "Tagging");
    return OK;
}
