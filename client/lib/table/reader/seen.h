/* The home's directory "seen", which keeps the highest version that a reader has seen of each
 * table, so that daemons cannot take the reader back to an older one. */
#pragma once

#include "client/lib/home/home.h"
#include "client/lib/table/format/descriptor.h"

/* Raises the lower of `*version` and the version on file to the higher. If that changes the file,
 * it does so durably. */
MUST_USE status seen_exchange(struct home *home, const struct descriptor *descriptor,
                              uint64_t *version, struct error *error);
