#include "tests/vectors/library/values.h"

#include <sodium.h>

#define HEX "hex:"

void *room(size_t size)
{
    /* The blocks are chained, so that the leak checker can reach them all. */
    static struct block {
        struct block *earlier;
        max_align_t data[];
    } * latest;
    struct block *block = calloc(1, sizeof *block + size);
    insist(block, "memory");
    block->earlier = latest;
    latest = block;
    return block->data;
}

bool has(const json_t *in, const char *name)
{
    return json_object_get(in, name) != NULL;
}

uint64_t get_number(const json_t *in, const char *name)
{
    insist(json_is_integer(json_object_get(in, name)), name);
    return (uint64_t)json_integer_value(json_object_get(in, name));
}

const char *get_text(const json_t *in, const char *name)
{
    const char *text = json_string_value(json_object_get(in, name));
    insist(text, name);
    return text;
}

static struct buffer parse_bytes(const char *text, const char *name)
{
    insist(text && strncmp(text, HEX, strlen(HEX)) == 0, name);
    text += strlen(HEX);
    size_t size = strlen(text) / 2;
    uint8_t *data = room(size);
    insist(sodium_hex2bin(data, size, text, strlen(text), NULL, NULL, NULL) == 0, name);
    return (struct buffer){.data = data, .size = size};
}

struct buffer get_bytes(const json_t *in, const char *name)
{
    return parse_bytes(get_text(in, name), name);
}

uint8_t *get_exactly(const json_t *in, const char *name, size_t size)
{
    struct buffer bytes = get_bytes(in, name);
    insist(bytes.size == size, name);
    return bytes.data;
}

size_t get_count(const json_t *in, const char *list)
{
    insist(json_is_array(json_object_get(in, list)), list);
    return json_array_size(json_object_get(in, list));
}

struct buffer get_item(const json_t *in, const char *list, size_t index)
{
    return parse_bytes(json_string_value(json_array_get(json_object_get(in, list), index)), list);
}

uint8_t *get_joined(const json_t *in, const char *list, size_t size)
{
    uint8_t *joined = room(get_count(in, list) * size);
    for (size_t i = 0; i < get_count(in, list); i++) {
        struct buffer item = get_item(in, list, i);
        insist(item.size == size, list);
        memcpy(joined + i * size, item.data, size);
    }
    return joined;
}

json_t *bytes_value(const void *data, size_t size)
{
    return json_sprintf(HEX "%s", sodium_bin2hex(room(2 * size + 1), 2 * size + 1, data, size));
}

/* The item at `index` of an array of a field's values. */
static json_t *field_value(const ProtobufCFieldDescriptor *field, const void *items, size_t index)
{
    switch (field->type) {
    case PROTOBUF_C_TYPE_UINT32:
        return json_integer(((const uint32_t *)items)[index]);
    case PROTOBUF_C_TYPE_UINT64:
    case PROTOBUF_C_TYPE_FIXED64:
        return json_integer((json_int_t)((const uint64_t *)items)[index]);
    case PROTOBUF_C_TYPE_BOOL:
        return json_boolean(((const protobuf_c_boolean *)items)[index]);
    case PROTOBUF_C_TYPE_ENUM: {
        const ProtobufCEnumValue *value =
            protobuf_c_enum_descriptor_get_value(field->descriptor, ((const int *)items)[index]);
        insist(value, field->name);
        return json_string(value->name);
    }
    case PROTOBUF_C_TYPE_STRING:
        return json_string(((char *const *)items)[index]);
    case PROTOBUF_C_TYPE_BYTES: {
        ProtobufCBinaryData bytes = ((const ProtobufCBinaryData *)items)[index];
        return bytes_value(bytes.data, bytes.len);
    }
    case PROTOBUF_C_TYPE_MESSAGE:
        return message_value(((ProtobufCMessage *const *)items)[index]);
    default:
        return NULL;
    }
}

/* Whether a field that is not repeated would be packed: proto3 leaves out zeros and empty ones. */
static bool is_set(const ProtobufCFieldDescriptor *field, const void *member, const void *chosen)
{
    if (field->flags & PROTOBUF_C_FIELD_FLAG_ONEOF)
        return *(const uint32_t *)chosen == field->id;
    switch (field->type) {
    case PROTOBUF_C_TYPE_UINT64:
    case PROTOBUF_C_TYPE_FIXED64:
        return *(const uint64_t *)member != 0;
    case PROTOBUF_C_TYPE_STRING:
        return **(char *const *)member != '\0';
    case PROTOBUF_C_TYPE_BYTES:
        return ((const ProtobufCBinaryData *)member)->len > 0;
    case PROTOBUF_C_TYPE_MESSAGE:
        return *(void *const *)member != NULL;
    default:
        return *(const uint32_t *)member != 0;
    }
}

json_t *message_value(const ProtobufCMessage *message)
{
    json_t *fields = json_object();
    insist(message->n_unknown_fields == 0, "a field that proto/ does not define");
    for (unsigned i = 0; i < message->descriptor->n_fields; i++) {
        const ProtobufCFieldDescriptor *field = &message->descriptor->fields[i];
        const void *member = (const char *)message + field->offset;
        const void *quantifier = (const char *)message + field->quantifier_offset;
        if (field->label != PROTOBUF_C_LABEL_REPEATED) {
            if (is_set(field, member, quantifier))
                put(fields, field->name, field_value(field, member, 0));
        } else if (*(const size_t *)quantifier > 0) {
            json_t *list = put_list(fields, field->name);
            for (size_t n = 0; n < *(const size_t *)quantifier; n++)
                json_array_append_new(list, field_value(field, *(void *const *)member, n));
        }
    }
    return fields;
}

void put(json_t *out, const char *name, json_t *value)
{
    insist(json_object_set_new(out, name, value) == 0, name);
}

void put_number(json_t *out, const char *name, uint64_t number)
{
    put(out, name, json_integer((json_int_t)number));
}

void put_bytes(json_t *out, const char *name, const void *data, size_t size)
{
    put(out, name, bytes_value(data, size));
}

json_t *put_list(json_t *out, const char *name)
{
    put(out, name, json_array());
    return json_object_get(out, name);
}

void put_pieces(json_t *out, const char *name, const uint8_t *data, size_t count, size_t size)
{
    json_t *list = put_list(out, name);
    for (size_t i = 0; i < count; i++)
        json_array_append_new(list, bytes_value(data + i * size, size));
}

bool same_content(const struct buffer *a, const struct buffer *b)
{
    return a->size == b->size && (a->size == 0 || memcmp(a->data, b->data, a->size) == 0);
}
