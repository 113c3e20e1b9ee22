#include "client/gateway/operations/fields.h"

#include <stdio.h>

#include "client/gateway/objects/assembly.h"
#include "common/base/scope.h"

#define USER_PREFIX "x-amz-meta-"
#define MAX_USER_BYTES (2 * KIB)
#define MAX_KEPT_BYTES (8 * KIB)

static const char *const standard[] = {"cache-control",    "content-disposition",
                                       "content-encoding", "content-language",
                                       "content-type",     "expires"};

static bool is_standard(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(standard); i++)
        if (strcmp(name, standard[i]) == 0)
            return true;
    return false;
}

/* aws-chunked is how the body came, and no property of the content. */
static status keep_encodings(struct object *object, const struct field *header, struct error *error)
{
    static const char chunked[] = "aws-chunked";
    SCOPED(buffer_free) struct buffer kept = {0};
    for (const char *item = header->value; *item;) {
        size_t length = strcspn(item, ", \t"), whole = length + strspn(item + length, ", \t");
        if (length != sizeof chunked - 1 || strncasecmp(item, chunked, length) != 0)
            TRY(buffer_append(&kept, item, whole, error));
        item += whole;
    }
    while (kept.size > 0 && strchr(", \t", kept.data[kept.size - 1]))
        kept.size--;
    if (kept.size == 0)
        return OK;
    TRY(buffer_append(&kept, "", 1, error));
    return object_add_header(object, header->name, (char *)kept.data, error);
}

status take_metadata(struct object *object, const struct request *request, struct error *error)
{
    size_t user_bytes = 0;
    buffer_free(&object->headers);
    for (size_t i = 0; i < request->header_count; i++) {
        const struct field *header = &request->headers[i];
        bool is_users = strncmp(header->name, USER_PREFIX, strlen(USER_PREFIX)) == 0;
        if (is_users)
            user_bytes += strlen(header->name) - strlen(USER_PREFIX) + strlen(header->value);
        if (strcmp(header->name, "content-encoding") == 0)
            TRY(keep_encodings(object, header, error));
        else if (is_users || (is_standard(header->name) && *header->value))
            TRY(object_add_header(object, header->name, header->value, error));
    }
    if (user_bytes > MAX_USER_BYTES || object->headers.size > MAX_KEPT_BYTES)
        return REFUSE(error, MetadataTooLarge,
                      "an object has at most 2 KiB of user metadata, and 8 KiB of headers in all");
    return OK;
}

static const char *override_of(const struct exchange *exchange, const char *name)
{
    char parameter[32];
    snprintf(parameter, sizeof parameter, "response-%s", name);
    return request_parameter(&exchange->request, parameter);
}

status reply_metadata(struct exchange *exchange, const struct object *object, struct error *error)
{
    struct reply *reply = &exchange->reply;
    bool typed = override_of(exchange, "content-type") != NULL;
    for (size_t i = 0; i < COUNT_OF(standard); i++)
        if (override_of(exchange, standard[i]) &&
            !fits_in_header(override_of(exchange, standard[i])))
            return REFUSE(error, InvalidArgument, "response-%s has a control character",
                          standard[i]);
    for (size_t i = 0; i < COUNT_OF(standard); i++)
        if (override_of(exchange, standard[i]))
            reply_header(reply, standard[i], override_of(exchange, standard[i]));
    for (const char *name = NULL; (name = object_next_header(object, name));) {
        typed |= strcmp(name, "content-type") == 0;
        if (!is_standard(name) || !override_of(exchange, name))
            reply_header(reply, name, header_value(name));
    }
    if (!typed)
        reply_header(reply, "content-type", "binary/octet-stream");
    return OK;
}

status take_algorithm(const struct request *request, enum algorithm *algorithm, struct error *error)
{
    const char *name = request_header(request, "x-amz-checksum-algorithm");
    *algorithm = name ? algorithm_named(name) : ALGORITHM_NONE;
    if (name && *algorithm == ALGORITHM_NONE)
        return REFUSE(error, InvalidRequest,
                      "x-amz-checksum-algorithm must be CRC32, CRC32C, CRC64NVME, SHA1 or SHA256");
    return OK;
}

const char *checksum_type(bool composite)
{
    return composite ? "COMPOSITE" : "FULL_OBJECT";
}

void reply_etag(struct reply *reply, const struct object *object)
{
    char etag[ETAG_BYTES];
    object_etag(object, etag);
    reply_header(reply, "ETag", etag);
}

void reply_checksum(struct reply *reply, const struct checksum *checksum)
{
    char text[CHECKSUM_TEXT_BYTES];
    if (checksum->algorithm == ALGORITHM_NONE)
        return;
    checksum_format(checksum, text);
    reply_header(reply, algorithm_names(checksum->algorithm)->header, text);
}

void reply_object_checksum(struct reply *reply, const struct object *object)
{
    char text[OBJECT_CHECKSUM_BYTES];
    if (object->checksum.algorithm == ALGORITHM_NONE)
        return;
    object_checksum(object, text);
    reply_header(reply, algorithm_names(object->checksum.algorithm)->header, text);
    reply_header(reply, "x-amz-checksum-type", checksum_type(object->composite));
}

void xml_checksum(struct xml *xml, const struct checksum *checksum)
{
    char text[CHECKSUM_TEXT_BYTES];
    if (checksum->algorithm == ALGORITHM_NONE)
        return;
    checksum_format(checksum, text);
    xml_text(xml, algorithm_names(checksum->algorithm)->element, text);
}

void xml_object_checksum(struct xml *xml, const struct object *object)
{
    char text[OBJECT_CHECKSUM_BYTES];
    if (object->checksum.algorithm == ALGORITHM_NONE)
        return;
    object_checksum(object, text);
    xml_text(xml, algorithm_names(object->checksum.algorithm)->element, text);
    xml_text(xml, "ChecksumType", checksum_type(object->composite));
}

void xml_etag(struct xml *xml, const struct object *object)
{
    char etag[ETAG_BYTES];
    object_etag(object, etag);
    xml_text(xml, "ETag", etag);
}

void xml_owner(struct xml *xml, const char *name)
{
    xml_open(xml, name);
    xml_text(xml, "ID", OWNER);
    xml_text(xml, "DisplayName", OWNER);
    xml_close(xml, name);
}

void xml_key(struct xml *xml, const char *name, const char *key, bool encoded)
{
    SCOPED(buffer_free) struct buffer text = {0};
    struct error ignored;
    if (!key || !encoded)
        xml_text(xml, name, key);
    else if (percent_encode(&text, key, true, &ignored) == OK &&
             buffer_append(&text, "", 1, &ignored) == OK)
        xml_text(xml, name, (char *)text.data);
    else
        xml->failed = true;
}

status take_encoding(struct exchange *exchange, bool *encoded, struct error *error)
{
    const char *encoding = request_parameter(&exchange->request, "encoding-type");
    *encoded = encoding != NULL;
    if (encoding && strcmp(encoding, "url") != 0)
        return REFUSE(error, InvalidArgument, "encoding-type must be url");
    xml_text(&exchange->reply.xml, "EncodingType", encoding);
    return OK;
}
