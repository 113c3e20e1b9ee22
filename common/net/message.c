#include "common/net/message.h"

#include "common/base/bytes.h"
#include "common/net/blocks.h"

#define OVERHEAD_BYTES 32 /* of one allocation */

struct budget {
    size_t left;
    bool out_of_memory;
};

static void *take(void *context, size_t size)
{
    struct budget *budget = context;
    if (budget->left < OVERHEAD_BYTES || size > budget->left - OVERHEAD_BYTES)
        return NULL;
    budget->left -= OVERHEAD_BYTES + size;
    void *data = block_take(size);
    budget->out_of_memory |= !data;
    return data;
}

static void give_back(void *context, void *data)
{
    (void)context;
    if (data)
        block_give(data, block_size(data));
}

static bool has_lists(const ProtobufCMessageDescriptor *descriptor)
{
    for (unsigned i = 0; i < descriptor->n_fields; i++) {
        const ProtobufCFieldDescriptor *field = &descriptor->fields[i];
        if (field->label == PROTOBUF_C_LABEL_REPEATED ||
            (field->type == PROTOBUF_C_TYPE_MESSAGE && has_lists(field->descriptor)))
            return true;
    }
    return false;
}

status message_pack(const ProtobufCMessage *message, struct buffer *out, struct error *error)
{
    TRY(buffer_reserve(out, protobuf_c_message_get_packed_size(message), error));
    out->size += protobuf_c_message_pack(message, out->data + out->size);
    return OK;
}

status message_unpack(const ProtobufCMessageDescriptor *descriptor, const uint8_t *data,
                      size_t size, void *message, struct error *error)
{
    /* Cap the memory that a hostile message can take. An honest one unpacks to much more than its
     * size only if it has a list of small items, and no message on the wire has one. */
    struct budget budget = {.left = 64 * KIB + size * (has_lists(descriptor) ? 64 : 1)};
    ProtobufCAllocator allocator = {take, give_back, &budget};
    ProtobufCMessage *unpacked = protobuf_c_message_unpack(descriptor, &allocator, size, data);
    *(void **)message = unpacked;
    if (unpacked)
        return OK;
    if (budget.out_of_memory)
        return FAIL_MEMORY(error);
    return FAIL(error, ERR_INVALID, "ill-formed %s message", descriptor->short_name);
}

void message_free(void *message)
{
    ProtobufCAllocator allocator = {.free = give_back};
    if (message)
        protobuf_c_message_free_unpacked(message, &allocator);
}
