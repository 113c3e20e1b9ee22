/* Has a symmetric table's daemons evaluate its VOPRF on keys that they do not see. */
#pragma once

#include "client/lib/table/format/key_derivation.h"
#include "client/lib/table/reader/discovery.h"

/* Fills a secret for each normalised key. `*slow` is the set of daemons that get no grace period,
 * and is updated. */
MUST_USE status voprf_fetch_secrets(const struct discovery *discovery, uint32_t *slow,
                                    const struct buffer *keys, size_t count,
                                    struct key_secret *secrets, struct error *error);
