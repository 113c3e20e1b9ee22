#include "client/gateway/operations/listings.h"

#include <sodium.h>

#include "client/gateway/objects/catalogue.h"
#include "client/gateway/objects/keys.h"
#include "client/gateway/operations/fields.h"
#include "common/base/scope.h"

/* How one of the operations writes a page. */
struct style {
    const char *root, *item;
    bool with_owner, with_version;
    bool encoded;
};

static status read_page(struct store *store, void *catalogue, struct error *error)
{
    return catalogue_fill(catalogue, &store->directory, error);
}

/* Fills a catalogue that has its `after`, and writes what every kind of listing starts with. */
static status begin_page(struct exchange *exchange, struct catalogue *catalogue,
                         struct style *style, struct error *error)
{
    struct xml *xml = &exchange->reply.xml;
    catalogue->prefix = exchange_text(exchange, "prefix");
    catalogue->delimiter = exchange_text(exchange, "delimiter");
    xml_begin(xml, style->root);
    TRY(take_encoding(exchange, &style->encoded, error));
    TRY(parse_page_size("max-keys", request_parameter(&exchange->request, "max-keys"),
                        &catalogue->limit, error));
    TRY(bucket_read(exchange->bucket, false, read_page, catalogue, error));
    xml_text(xml, "Name", exchange->bucket->name);
    xml_key(xml, "Delimiter", *catalogue->delimiter ? catalogue->delimiter : NULL, style->encoded);
    xml_number(xml, "MaxKeys", catalogue->limit);
    xml_bool(xml, "IsTruncated", catalogue->truncated);
    return OK;
}

/* What the next page starts after, or NULL if there is none. */
static const char *last_key(const struct catalogue *catalogue)
{
    return catalogue->truncated ? catalogue_items(catalogue)[catalogue_size(catalogue) - 1].key
                                : NULL;
}

static void write_object(struct xml *xml, const struct catalogue_item *item, struct style style)
{
    xml_open(xml, style.item);
    xml_key(xml, "Key", item->key, style.encoded);
    if (style.with_version) {
        xml_text(xml, "VersionId", "null");
        xml_bool(xml, "IsLatest", true);
    }
    xml_time(xml, "LastModified", item->modified);
    xml_text(xml, "ETag", item->etag);
    if (item->algorithm != ALGORITHM_NONE) {
        xml_text(xml, "ChecksumAlgorithm", algorithm_names(item->algorithm)->name);
        xml_text(xml, "ChecksumType", checksum_type(item->composite));
    }
    xml_number(xml, "Size", item->size);
    if (style.with_owner)
        xml_owner(xml, "Owner");
    xml_text(xml, "StorageClass", "STANDARD");
    xml_close(xml, style.item);
}

static status end_page(struct xml *xml, const struct catalogue *catalogue, struct style style)
{
    const struct catalogue_item *items = catalogue_items(catalogue);
    for (size_t i = 0; i < catalogue_size(catalogue); i++)
        if (!items[i].is_prefix)
            write_object(xml, &items[i], style);
    for (size_t i = 0; i < catalogue_size(catalogue); i++) {
        if (!items[i].is_prefix)
            continue;
        xml_open(xml, "CommonPrefixes");
        xml_key(xml, "Prefix", items[i].key, style.encoded);
        xml_close(xml, "CommonPrefixes");
    }
    xml_close(xml, style.root);
    return OK;
}

status list_objects(struct exchange *exchange, struct error *error)
{
    struct xml *xml = &exchange->reply.xml;
    struct style style = {"ListBucketResult", "Contents", .with_owner = true};
    SCOPED(catalogue_free)
    struct catalogue catalogue = {.after = exchange_text(exchange, "marker")};
    TRY(begin_page(exchange, &catalogue, &style, error));
    /* botocore decodes every other key of this version's answer, but not this one. */
    xml_text(xml, "Prefix", catalogue.prefix);
    xml_key(xml, "Marker", catalogue.after, style.encoded);
    xml_key(xml, "NextMarker", last_key(&catalogue), style.encoded);
    return end_page(xml, &catalogue, style);
}

/* A token is the page's last key, in hex. */
status list_objects_v2(struct exchange *exchange, struct error *error)
{
    struct xml *xml = &exchange->reply.xml;
    const char *token = exchange_text(exchange, "continuation-token");
    char after[MAX_KEY_BYTES + 1] = "", next[2 * MAX_KEY_BYTES + 1];
    if (strcmp(exchange_text(exchange, "list-type"), "2") != 0)
        return REFUSE(error, InvalidArgument, "list-type must be 2");
    if (sodium_hex2bin((uint8_t *)after, MAX_KEY_BYTES, token, strlen(token), NULL, NULL, NULL) !=
        0)
        return REFUSE(error, InvalidArgument,
                      "the continuation token is not one of this gateway's");

    struct style style = {"ListBucketResult", "Contents",
                          .with_owner =
                              strcasecmp(exchange_text(exchange, "fetch-owner"), "true") == 0};
    SCOPED(catalogue_free)
    struct catalogue catalogue = {.after = *token ? after : exchange_text(exchange, "start-after")};
    TRY(begin_page(exchange, &catalogue, &style, error));
    xml_key(xml, "Prefix", catalogue.prefix, style.encoded);
    xml_key(xml, "StartAfter", request_parameter(&exchange->request, "start-after"), style.encoded);
    xml_text(xml, "ContinuationToken", request_parameter(&exchange->request, "continuation-token"));
    xml_number(xml, "KeyCount", catalogue_size(&catalogue));
    const char *last = last_key(&catalogue);
    if (last)
        xml_text(xml, "NextContinuationToken",
                 sodium_bin2hex(next, sizeof next, (const uint8_t *)last, strlen(last)));
    return end_page(xml, &catalogue, style);
}

status list_object_versions(struct exchange *exchange, struct error *error)
{
    struct xml *xml = &exchange->reply.xml;
    const char *version = exchange_text(exchange, "version-id-marker");
    struct style style = {"ListVersionsResult", "Version", .with_owner = true,
                          .with_version = true};
    SCOPED(catalogue_free)
    struct catalogue catalogue = {.after = exchange_text(exchange, "key-marker")};
    TRY(require_only_version(*version ? version : NULL, error));
    TRY(begin_page(exchange, &catalogue, &style, error));
    xml_key(xml, "Prefix", catalogue.prefix, style.encoded);
    xml_key(xml, "KeyMarker", catalogue.after, style.encoded);
    xml_text(xml, "VersionIdMarker", version);
    xml_key(xml, "NextKeyMarker", last_key(&catalogue), style.encoded);
    xml_text(xml, "NextVersionIdMarker", catalogue.truncated ? "null" : NULL);
    return end_page(xml, &catalogue, style);
}
