/* Takes data out of a store, as part of a change. Small files share slots, so a slot in which some
 * data stays is written again, with zeros where the rest was. */
#pragma once

#include "client/lib/store/writer.h"

/* Removes the extents at `bytes`, a tidy set of positions. Slots that are rewritten get `stamp`,
 * and those that are left unused are added to `freed`. */
MUST_USE status scrub(struct writer *writer, const struct spans *bytes, uint64_t stamp,
                      struct spans *freed, struct error *error);
