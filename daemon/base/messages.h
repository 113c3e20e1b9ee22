/* Comparing and copying protobuf messages. */
#pragma once

#include <stdbool.h>

#include "common/net/message.h"
#include "proto/wire.pb-c.h"

bool same_revision(const Ismr__Revision *a, const Ismr__Revision *b);

/* Sets `*copy`, a pointer to the message's type, to a deep copy for message_free. */
MUST_USE status message_copy(void *copy, const ProtobufCMessage *message, struct error *error);
