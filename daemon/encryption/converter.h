/* The arithmetic of a rotation: the scheme's update function, Upd in the paper. Nothing else in the
 * daemon computes with a token. */
#pragma once

#include "daemon/storage/sharing.h"

/* Fails unless a store that has this meta record can be rotated by the token, which is copied. The
 * caller frees `*converter`, or hands it to storage. */
MUST_USE status converter_make(struct converter **converter, const Ismr__Meta *meta,
                               const Ismr__TokenRecord *record, struct error *error);
/* The same in a worker, from what a converter's `seal` has sealed. */
MUST_USE status converter_of_lent(struct converter **converter, const Ismr__LentToken *lent,
                                  struct error *error);
