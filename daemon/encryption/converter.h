/* The arithmetic of a rotation: the scheme's update function, Upd in the paper. Nothing else in the
 * daemon computes with a token. */
#pragma once

#include "daemon/storage/storage.h"

/* Fails unless a store with these settings can be rotated by `token`, which is copied. The caller
 * frees `*converter`, or hands it to storage. */
MUST_USE status converter_make(struct converter **converter, const Ismr__Settings *settings,
                               ProtobufCBinaryData token, struct error *error);
