#include "client/lib/replication/label.h"

#include <sodium.h>

#include "common/net/message.h"

status label_unpack(const struct snapshot *snapshot, Ismr__Manifest **manifest, struct error *error)
{
    const struct buffer *label = &snapshot->label;
    if (label->size <= crypto_sign_BYTES)
        return FAIL(error, ERR_CORRUPT, "the keyring's copy of the table's manifest is damaged");
    return message_unpack(&ismr__manifest__descriptor, label->data + crypto_sign_BYTES,
                          label->size - crypto_sign_BYTES, manifest, error);
}
