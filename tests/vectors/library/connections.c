#include "tests/vectors/library/connections.h"

#include "common/base/scope.h"
#include "common/net/frame.h"
#include "common/net/message.h"
#include "common/net/url.h"
#include "proto/disk.pb-c.h"
#include "proto/keyring.pb-c.h"
#include "proto/table.pb-c.h"
#include "proto/workers.pb-c.h"

static status key_text(const json_t *in, json_t *out, struct error *error)
{
    struct identity identity;
    char text[KEY_TEXT_BYTES];
    uint8_t key[KEY_BYTES];
    identity_from_seed(&identity, get_exactly(in, "seed", sizeof identity.seed));
    key_format(text, identity.key);
    TRY(key_parse(key, text, error));
    put(out, "text", json_string(text));
    put_bytes(out, "key", key, sizeof key);
    return OK;
}

static status url(const json_t *in, json_t *out, struct error *error)
{
    struct url parsed;
    TRY(url_parse(&parsed, get_text(in, "text"), error));
    put_bytes(out, "key", parsed.key, sizeof parsed.key);
    put(out, "host", json_string(parsed.host));
    put_number(out, "port", parsed.port);
    put(out, "canonical", json_string(parsed.text));
    return OK;
}

/* The messages that are sent or stored on their own. All others lie within these. */
static const ProtobufCMessageDescriptor *const types[] = {
    &ismr__request__descriptor,      &ismr__reply__descriptor,
    &ismr__drill_report__descriptor, &ismr__drill_journal__descriptor,
    &ismr__record__descriptor,       &ismr__manifest__descriptor,
    &ismr__meta__descriptor,         &ismr__access_record__descriptor,
    &ismr__token_record__descriptor, &ismr__identity_record__descriptor,
    &ismr__hint_record__descriptor,  &ismr__packing_record__descriptor,
    &ismr__envelope__descriptor,     &ismr__letter__descriptor,
    &ismr__lent_token__descriptor,   NULL,
};

static status message(const json_t *in, json_t *out, struct error *error)
{
    const ProtobufCMessageDescriptor *const *type = types;
    while (*type && strcmp((*type)->short_name, get_text(in, "type")) != 0)
        type++;
    insist(*type, "type");

    struct buffer packed = get_bytes(in, "packed");
    SCOPED(message_release) ProtobufCMessage *unpacked = NULL;
    SCOPED(buffer_free) struct buffer again = {0};
    SCOPED(buffer_free) struct buffer frame = {0};
    TRY(message_unpack(*type, packed.data, packed.size, &unpacked, error));
    TRY(message_pack(unpacked, &again, error));
    insist(same_content(&again, &packed), "the message, packed again");
    put(out, "fields", message_value(unpacked));
    if (*type == &ismr__request__descriptor || *type == &ismr__reply__descriptor) {
        TRY(frame_hold(&frame, unpacked, error));
        put_bytes(out, "frame", frame.data, frame.size);
    }
    return OK;
}

const struct section connection_sections[] = {
    {"key_text", key_text},
    {"url", url},
    {"message", message},
    {0},
};
