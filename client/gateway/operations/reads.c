#include "client/gateway/operations/reads.h"

#include <inttypes.h>
#include <stdio.h>

#include "client/gateway/operations/fields.h"
#include "client/gateway/protocol/documents.h"

/* What a GET or a HEAD asks for, and what that comes to for the object. */
struct choice {
    const struct request *request;
    struct conditions conditions;
    uint32_t part;
    bool is_head;

    bool unchanged, partial;
    uint64_t size;
    struct byte_range range;
};

status take_part_number(const struct exchange *exchange, uint32_t *number, struct error *error)
{
    const char *text = request_parameter(&exchange->request, "partNumber");
    uint64_t value = 0;
    if (text && (!number_parse(text, &value) || value < 1 || value > MAX_PARTS))
        return REFUSE(error, InvalidArgument, "partNumber must be from 1 to %d", MAX_PARTS);
    *number = (uint32_t)value;
    return OK;
}

static status choose_part(struct choice *choice, const struct object *object, struct error *error)
{
    size_t count = object_known_parts(object);
    if (choice->part > max64(count, 1))
        return REFUSE(error, InvalidPart, "the object has no part %u", choice->part);
    for (size_t i = 0; i < choice->part && i < count; i++)
        choice->range = (struct byte_range){i > 0 ? choice->range.first + choice->range.length : 0,
                                            object_parts(object)[i].size};
    choice->partial = choice->range.length > 0;
    return OK;
}

static bool range_applies(const struct request *request, const struct object *object)
{
    const char *validator = request_header(request, "if-range");
    char etag[ETAG_BYTES];
    int64_t time;
    object_etag(object, etag);
    return !validator || strcmp(validator, etag) == 0 ||
           (time_parse(validator, &time) && time == object->modified);
}

static status choose_range(struct choice *choice, const struct object *object, struct error *error)
{
    const char *text = request_header(choice->request, "range");
    struct byte_range range;
    if (!text || !range_applies(choice->request, object))
        return OK;
    enum range_kind kind = range_parse(text, object->size, &range);
    if (kind == RANGE_UNSATISFIABLE)
        return REFUSE(error, InvalidRange, "the range lies outside the object");
    if ((choice->partial = kind == RANGE_SATISFIABLE))
        choice->range = range;
    return OK;
}

static status choose(void *context, const struct object *object, struct byte_range *range,
                     struct error *error)
{
    struct choice *choice = context;
    choice->size = object->size;
    choice->range = (struct byte_range){0, object->size};
    choice->partial = false;
    TRY(conditions_check_read(&choice->conditions, object, &choice->unchanged, error));
    if (!choice->unchanged)
        TRY(choice->part ? choose_part(choice, object, error)
                         : choose_range(choice, object, error));
    *range = choice->unchanged || choice->is_head ? (struct byte_range){0} : choice->range;
    return OK;
}

static void reply_modified(struct reply *reply, const struct object *object)
{
    char time[TIME_TEXT_BYTES];
    time_format_http(time, object->modified);
    reply_header(reply, "Last-Modified", time);
}

/* A client checks the bytes that it gets against the checksum, so a range goes without one. */
static void reply_checksum_of(struct reply *reply, const struct choice *choice,
                              const struct object *object)
{
    const char *mode = request_header(choice->request, "x-amz-checksum-mode");
    if (!mode || strcasecmp(mode, "ENABLED") != 0 || object->checksum.algorithm == ALGORITHM_NONE)
        return;
    if (choice->part && object_known_parts(object) > 0) {
        reply_checksum(reply, &object_parts(object)[choice->part - 1].checksum);
        reply_header(reply, "x-amz-checksum-type", checksum_type(object->composite));
    } else if (choice->range.length == object->size) {
        reply_object_checksum(reply, object);
    }
}

static void reply_extent(struct reply *reply, const struct choice *choice,
                         const struct object *object)
{
    char text[80];
    struct byte_range range = choice->range;
    reply_header(reply, "Accept-Ranges", "bytes");
    if (choice->part && object_known_parts(object) > 0)
        reply_number(reply, "x-amz-mp-parts-count", object_known_parts(object));
    if (!choice->partial)
        return;
    snprintf(text, sizeof text, "bytes %" PRIu64 "-%" PRIu64 "/%" PRIu64, range.first,
             range.first + range.length - 1, object->size);
    reply_header(reply, "Content-Range", text);
    reply->status = 206;
}

status get_object(struct exchange *exchange, struct error *error)
{
    const struct request *request = &exchange->request;
    struct reply *reply = &exchange->reply;
    struct choice choice = {request, exchange_conditions(exchange),
                            .is_head = strcmp(request->method, "HEAD") == 0};
    TRY(take_part_number(exchange, &choice.part, error));
    if (choice.part && request_header(request, "range"))
        return REFUSE(error, InvalidRequest, "give either a Range or a partNumber");
    status result = outflow_open(&reply->content, exchange->bucket, request->key, !choice.is_head,
                                 choose, &choice, error);
    if (result != OK && error->detail == S3_InvalidRange) {
        char text[32];
        snprintf(text, sizeof text, "bytes */%" PRIu64, choice.size);
        reply_header(reply, "Content-Range", text);
    }
    if (result != OK && error->detail == S3_NoSuchKey)
        reply_header(reply, "x-amz-delete-marker", "false");
    TRY(result);

    const struct object *object = outflow_object(reply->content);
    TRY(reply_metadata(exchange, object, error));
    reply_etag(reply, object);
    reply_modified(reply, object);
    if (choice.unchanged) {
        reply->status = 304;
        outflow_close(&reply->content);
        return OK;
    }
    reply->length = choice.range.length;
    reply_checksum_of(reply, &choice, object);
    reply_extent(reply, &choice, object);
    return OK;
}

static status write_parts(struct exchange *exchange, struct error *error)
{
    const struct object *object = &exchange->object;
    const char *marker = request_header(&exchange->request, "x-amz-part-number-marker");
    struct xml *xml = &exchange->reply.xml;
    uint64_t after = 0;
    size_t limit, next = 0, count = object_known_parts(object);
    TRY(parse_page_size("x-amz-max-parts", request_header(&exchange->request, "x-amz-max-parts"),
                        &limit, error));
    if (marker && !number_parse(marker, &after))
        return REFUSE(error, InvalidArgument, "x-amz-part-number-marker must be a number");
    xml_open(xml, "ObjectParts");
    xml_number(xml, "PartsCount", count);
    xml_number(xml, "PartNumberMarker", after);
    xml_number(xml, "MaxParts", limit);
    while (next < count && object_parts(object)[next].number <= after)
        next++;
    for (; next < count && limit > 0; next++, limit--) {
        const struct object_part *part = &object_parts(object)[next];
        xml_open(xml, "Part");
        xml_number(xml, "PartNumber", after = part->number);
        xml_number(xml, "Size", part->size);
        xml_checksum(xml, &part->checksum);
        xml_close(xml, "Part");
    }
    xml_number(xml, "NextPartNumberMarker", after);
    xml_bool(xml, "IsTruncated", next < count);
    xml_close(xml, "ObjectParts");
    return OK;
}

status get_object_attributes(struct exchange *exchange, struct error *error)
{
    static const char root[] = "GetObjectAttributesResponse";
    const char *wanted = request_header(&exchange->request, "x-amz-object-attributes");
    const struct object *object = &exchange->object;
    struct conditions conditions = exchange_conditions(exchange);
    struct xml *xml = &exchange->reply.xml;
    char etag[ETAG_BYTES];
    bool unchanged;
    if (!wanted)
        return REFUSE(error, InvalidRequest, "x-amz-object-attributes must say what is wanted");
    TRY(object_describe(exchange->bucket, exchange->request.key, &exchange->object, error));
    TRY(conditions_check_read(&conditions, object, &unchanged, error));
    reply_modified(&exchange->reply, object);
    if (unchanged) {
        exchange->reply.status = 304;
        return OK;
    }

    xml_begin(xml, root);
    object_etag(object, etag);
    etag[strlen(etag) - 1] = '\0'; /* this operation alone gives it without quotes */
    xml_text(xml, "ETag", strstr(wanted, "ETag") ? etag + 1 : NULL);
    if (strstr(wanted, "Checksum") && object->checksum.algorithm != ALGORITHM_NONE) {
        xml_open(xml, "Checksum");
        xml_object_checksum(xml, object);
        xml_close(xml, "Checksum");
    }
    if (strstr(wanted, "ObjectParts") && object_known_parts(object) > 0)
        TRY(write_parts(exchange, error));
    xml_text(xml, "StorageClass", strstr(wanted, "StorageClass") ? "STANDARD" : NULL);
    if (strstr(wanted, "ObjectSize"))
        xml_number(xml, "ObjectSize", object->size);
    xml_close(xml, root);
    return OK;
}
