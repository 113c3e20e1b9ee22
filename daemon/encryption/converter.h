/* The arithmetic of a rotation: the scheme's update function, Upd in the paper. Nothing else in the
 * daemon computes with a token. */
#pragma once

#include "daemon/storage/storage.h"

/* Fails unless a store that has this meta record can be rotated by the token, which is copied. The
 * caller frees `*converter`, or hands it to storage. */
MUST_USE status converter_make(struct converter **converter, const Ismr__Meta *meta,
                               const Ismr__TokenRecord *record, struct error *error);
