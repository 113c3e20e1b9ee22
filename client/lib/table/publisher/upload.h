/* Packs a table's entries into signed slots, as its manifest says. */
#pragma once

#include "client/lib/table/format/manifest.h"
#include "client/lib/table/publisher/spill.h"

typedef status slots_fn(void *context, uint64_t first, const uint8_t *slots, size_t count,
                        struct error *error);

/* Gives `write` every slot, in order. */
MUST_USE status table_upload(struct spill *spill, const struct manifest *manifest,
                             const struct signer *signer, slots_fn *write, void *context,
                             struct error *error);
