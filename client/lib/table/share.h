/* Makes the descriptor of a table that this home has published. share.c also holds ismr_share. */
#pragma once

#include "client/lib/home/home.h"
#include "client/lib/table/format/descriptor.h"

/* `*version` receives the version that the home has published. If an earlier publish left work
 * undone on some daemon, this first tries to finish it. ERR_NOT_FOUND if the keyring has no record
 * of that name. */
MUST_USE status share_descriptor(struct home *home, const char *name, struct descriptor *descriptor,
                                 uint64_t *version, struct error *error);
