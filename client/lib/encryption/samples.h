/* Spot checks on a store's daemons, made before a token is sent and again before the old key is
 * erased. */
#pragma once

#include "client/lib/encryption/watch.h"
#include "client/lib/integrity/spans.h"
#include "client/lib/integrity/trust.h"

/* Reads the same few of the `occupied` slots, at random, from each of `daemons`; under the new key
 * if `latest`. A daemon whose slots fail becomes a suspect, and one that does not serve them is
 * added to `dropouts`. */
MUST_USE status samples_inspect(struct memory *memory, struct trust *trust,
                                const struct spans *occupied, uint32_t daemons, bool latest,
                                struct dropouts *dropouts, struct error *error);
