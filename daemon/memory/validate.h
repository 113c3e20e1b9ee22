/* Checks of the fields that clients send. Each refuses the request if its field is ill-formed. */
#pragma once

#include "daemon/base/request.h"

MUST_USE status validate_change_id(struct request *request, ProtobufCBinaryData change);
/* Accepts an empty key too, which means that none was given. */
MUST_USE status validate_key(struct request *request, ProtobufCBinaryData key);
MUST_USE status validate_settings(struct request *request, const Ismr__Settings *settings);
MUST_USE status validate_state(struct request *request, const Ismr__State *state);
MUST_USE status validate_label(struct request *request, ProtobufCBinaryData label);
