#include "daemon/base/messages.h"

#include "common/base/scope.h"

bool same_revision(const Ismr__Revision *a, const Ismr__Revision *b)
{
    return a->epoch == b->epoch && a->version == b->version &&
           same_bytes(a->head, b->head.data, b->head.len);
}

status message_copy(void *copy, const ProtobufCMessage *message, struct error *error)
{
    SCOPED(buffer_free) struct buffer packed = {0};
    TRY(message_pack(message, &packed, error));
    return message_unpack(message->descriptor, packed.data, packed.size, copy, error);
}
