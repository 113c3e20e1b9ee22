#include "client/gateway/operations/exchange.h"

#include <inttypes.h>
#include <stdio.h>

void exchange_free(struct exchange *exchange)
{
    outflow_close(&exchange->reply.content);
    xml_free(&exchange->reply.xml);
    buffer_free(&exchange->reply.headers);
    object_free(&exchange->object);
    buffer_free(&exchange->document);
    inflow_close(&exchange->inflow);
    body_close(&exchange->body);
    signature_wipe(&exchange->signature);
    request_free(&exchange->request);
}

static status pass_content(void *exchange, const uint8_t *data, size_t size, struct error *error)
{
    return inflow_add(((struct exchange *)exchange)->inflow, data, size, error);
}

status exchange_expect_content(struct exchange *exchange, enum algorithm algorithm,
                               struct error *error)
{
    const struct request *request = &exchange->request;
    struct body_options options = {MAX_BODY_BYTES, algorithm, false, pass_content, exchange};
    TRY(body_open(&exchange->body, request, &exchange->signature, options, error));
    return inflow_open(&exchange->inflow, exchange->bucket, body_length(exchange->body), error);
}

void exchange_take_digests(struct exchange *exchange)
{
    memcpy(exchange->object.md5, exchange->summary.md5.value, MD5_BYTES);
    exchange->object.checksum = exchange->summary.checksum;
}

const char *exchange_text(const struct exchange *exchange, const char *parameter)
{
    const char *value = request_parameter(&exchange->request, parameter);
    return value ? value : "";
}

status parse_page_size(const char *name, const char *text, size_t *size, struct error *error)
{
    uint64_t number = MAX_PAGE;
    if (text && (!number_parse(text, &number) || number > INT32_MAX))
        return REFUSE(error, InvalidArgument, "%s must be a number from 0 to %d", name, INT32_MAX);
    *size = min64(number, MAX_PAGE);
    return OK;
}

status require_only_version(const char *version, struct error *error)
{
    if (version && strcmp(version, "null") != 0)
        return REFUSE(error, InvalidArgument, "a store keeps no versions but the one called null");
    return OK;
}

struct conditions exchange_conditions(const struct exchange *exchange)
{
    const struct request *request = &exchange->request;
    return (struct conditions){request_header(request, "if-match"),
                               request_header(request, "if-none-match"),
                               request_header(request, "if-modified-since"),
                               request_header(request, "if-unmodified-since"),
                               request_header(request, "x-amz-if-match-size"),
                               request_header(request, "x-amz-if-match-last-modified-time")};
}

void reply_header(struct reply *reply, const char *name, const char *value)
{
    struct error ignored;
    reply->failed |= buffer_append(&reply->headers, name, strlen(name) + 1, &ignored) != OK ||
                     buffer_append(&reply->headers, value, strlen(value) + 1, &ignored) != OK;
}

void reply_number(struct reply *reply, const char *name, uint64_t number)
{
    char text[24];
    snprintf(text, sizeof text, "%" PRIu64, number);
    reply_header(reply, name, text);
}

void exchange_refuse(struct exchange *exchange, const struct error *error)
{
    struct reply *reply = &exchange->reply;
    struct refusal refusal = refusal_of(error);
    outflow_close(&reply->content);
    xml_free(&reply->xml);
    reply->status = refusal.http_status;
    reply->xml = (struct xml){0};
    xml_begin(&reply->xml, "Error");
    xml_text(&reply->xml, "Code", refusal.code);
    xml_text(&reply->xml, "Message", error->message);
    xml_text(&reply->xml, "Resource", exchange->request.path);
    xml_text(&reply->xml, "RequestId", exchange->id);
    xml_close(&reply->xml, "Error");
}
