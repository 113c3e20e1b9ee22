/* What the index records of a run's content. */
#pragma once

#include "daemon/storage/index.h"

/* Fills in a run's tags and the space that it takes, and clears the rest: `run->number` is given,
 * and `data` is its slots. `run->bytes` comes out as 0 if they are all zeros. */
MUST_USE status run_tag(const struct layout *layout, const uint8_t key[CHECKSUM_KEY_BYTES],
                        struct tagger *tagger, const uint8_t *data, struct run *run,
                        struct error *error);
