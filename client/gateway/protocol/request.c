#include "client/gateway/protocol/request.h"

#include <string.h>

#include <sodium.h>

#include "client/gateway/protocol/refusal.h"
#include "common/base/scope.h"

/* These tests are spelt out because those of <ctype.h> follow the locale. */
static bool is_upper(char letter)
{
    return letter >= 'A' && letter <= 'Z';
}

static bool is_alphanumeric_or(char letter, const char *others)
{
    return is_upper(letter) || (letter >= 'a' && letter <= 'z') ||
           (letter >= '0' && letter <= '9') || (letter && strchr(others, letter));
}

bool percent_decode(char *text)
{
    char *to = text;
    for (const char *from = text; *from; from++) {
        uint8_t byte = (uint8_t)*from;
        if (byte == '%') {
            if (!from[1] || sodium_hex2bin(&byte, 1, from + 1, 2, NULL, NULL, NULL) != 0 || !byte)
                return false;
            from += 2;
        }
        *to++ = (char)byte;
    }
    *to = 0;
    return true;
}

status percent_encode(struct buffer *out, const char *text, bool keep_slashes, struct error *error)
{
    static const uint8_t digits[] = "0123456789ABCDEF";
    TRY(buffer_reserve(out, 3 * strlen(text), error));
    for (; *text; text++) {
        uint8_t byte = (uint8_t)*text;
        if (is_alphanumeric_or(*text, keep_slashes ? "-._~/" : "-._~")) {
            out->data[out->size++] = byte;
        } else {
            out->data[out->size++] = '%';
            out->data[out->size++] = digits[byte >> 4];
            out->data[out->size++] = digits[byte & 15];
        }
    }
    return OK;
}

/* Gives `count` for a name that is absent. */
static size_t field_index(const struct field *fields, size_t count, const char *name)
{
    size_t at = 0;
    while (at < count && strcmp(fields[at].name, name) != 0)
        at++;
    return at;
}

const char *request_header(const struct request *request, const char *name)
{
    size_t at = field_index(request->headers, request->header_count, name);
    return at < request->header_count ? request->headers[at].value : NULL;
}

const char *request_parameter(const struct request *request, const char *name)
{
    size_t at = field_index(request->parameters, request->parameter_count, name);
    return at < request->parameter_count ? request->parameters[at].value : NULL;
}

static status decode(char *text, struct error *error)
{
    if (!percent_decode(text))
        return REFUSE(error, InvalidURI, "the URL has a broken escape, or one of NUL");
    return OK;
}

static status parse_path(struct request *request, const char *path, struct error *error)
{
    if (!(request->path = strdup(path)))
        return FAIL_MEMORY(error);
    TRY(decode(request->path, error));
    const char *bucket = request->path + 1, *end = strchrnul(bucket, '/');
    if (*bucket && !(request->bucket = strndup(bucket, (size_t)(end - bucket))))
        return FAIL_MEMORY(error);
    if (*end && end[1] && !(request->key = strdup(end + 1)))
        return FAIL_MEMORY(error);
    return OK;
}

static status add_field(struct field *fields, size_t *count, const char *name, const char *value,
                        size_t length, struct error *error)
{
    struct field field = {strdup(name), strndup(value, length)};
    if (!field.name || !field.value) {
        free(field.name);
        free(field.value);
        return FAIL_MEMORY(error);
    }
    fields[(*count)++] = field;
    return OK;
}

static status parse_parameter(struct request *request, char *name, struct error *error)
{
    for (char *plus = name; (plus = strchr(plus, '+'));)
        *plus = ' ';
    char *value = strchrnul(name, '=');
    if (*value)
        *value++ = 0;
    TRY(decode(name, error));
    TRY(decode(value, error));
    if (request_parameter(request, name))
        return REFUSE(error, InvalidArgument, "the query repeats a parameter");
    if (request->parameter_count == MAX_FIELDS)
        return REFUSE(error, InvalidURI, "the query has more than %d parameters", MAX_FIELDS);
    return add_field(request->parameters, &request->parameter_count, name, value, strlen(value),
                     error);
}

status request_parse(struct request *request, const char *method, const char *target,
                     struct error *error)
{
    size_t size = strlen(target) + 1;
    SCOPED(free_pointer) char *path = scoped_calloc(size, 1);
    if (!path || !(request->method = strdup(method)))
        return FAIL_MEMORY(error);
    if (*target != '/')
        return REFUSE(error, InvalidURI, "the request's target must be a path");
    memcpy(path, target, size);
    char *query = strchrnul(path, '?'), *rest;
    if (*query)
        *query++ = 0;
    TRY(parse_path(request, path, error));
    for (char *item = strtok_r(query, "&", &rest); item; item = strtok_r(NULL, "&", &rest))
        TRY(parse_parameter(request, item, error));
    return OK;
}

static status join_value(struct field *header, const char *value, size_t length,
                         struct error *error)
{
    size_t used = strlen(header->value);
    char *joined = realloc(header->value, used + length + 2);
    if (!joined)
        return FAIL_MEMORY(error);
    joined[used] = ',';
    memcpy(joined + used + 1, value, length);
    joined[used + 1 + length] = 0;
    header->value = joined;
    return OK;
}

bool fits_in_header(const char *text)
{
    for (; *text; text++)
        if (((uint8_t)*text < ' ' && *text != '\t') || *text == 0x7f)
            return false;
    return true;
}

status request_add_header(struct request *request, const char *name, const char *value,
                          struct error *error)
{
    SCOPED(free_pointer) char *lower = scoped_calloc(strlen(name) + 1, 1);
    if (!lower)
        return FAIL_MEMORY(error);
    size_t at = 0;
    for (; is_alphanumeric_or(name[at], "!#$%&'*+-.^_`|~"); at++)
        lower[at] = (char)(is_upper(name[at]) ? name[at] - 'A' + 'a' : name[at]);
    if (at == 0 || name[at])
        return REFUSE(error, InvalidArgument, "a header's name is not valid in HTTP");

    value += strspn(value, " \t");
    if (!fits_in_header(value))
        return REFUSE(error, InvalidArgument, "the header %.100s holds a control character", lower);
    size_t length = strlen(value);
    while (length > 0 && strchr(" \t", value[length - 1]))
        length--;

    at = field_index(request->headers, request->header_count, lower);
    if (at < request->header_count)
        return join_value(&request->headers[at], value, length, error);
    if (at == MAX_FIELDS)
        return REFUSE(error, RequestHeaderSectionTooLarge, "the request has more than %d headers",
                      MAX_FIELDS);
    return add_field(request->headers, &request->header_count, lower, value, length, error);
}

static void free_fields(struct field *fields, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        free(fields[i].name);
        free(fields[i].value);
    }
}

void request_free(struct request *request)
{
    free(request->method);
    free(request->path);
    free(request->bucket);
    free(request->key);
    free_fields(request->parameters, request->parameter_count);
    free_fields(request->headers, request->header_count);
    memset(request, 0, sizeof *request);
}
