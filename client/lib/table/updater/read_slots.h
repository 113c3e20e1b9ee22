/* Reads a table's slots back for its owner, who keeps no copy of them. */
#pragma once

#include "client/lib/integrity/spans.h"
#include "client/lib/replication/memory.h"
#include "client/lib/table/format/manifest.h"

typedef status slot_fn(void *context, uint64_t index, const uint8_t *slot, struct error *error);

/* Gives `take` each of the `wanted` slots of the version in service, authenticated and in order. It
 * reads one daemon that the survey has found in step, and turns to another where that one fails. */
MUST_USE status table_read_slots(struct memory *memory, const struct manifest *manifest,
                                 const struct spans *wanted, slot_fn *take, void *context,
                                 struct error *error);
