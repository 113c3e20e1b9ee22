/* Spot checks on a store's daemons, made before a token is sent and again before the old key is
 * erased. */
#pragma once

#include "client/lib/encryption/watch.h"
#include "client/lib/integrity/spans.h"
#include "client/lib/integrity/trust.h"

struct samples;

/* Asks each of `daemons` for the same few of the `occupied` slots, at random; under the new key if
 * `latest`. It waits for nothing, and needs no survey yet. End `*samples` even after a failure. */
MUST_USE status samples_ask(struct samples **samples, struct memory *memory,
                            const struct spans *occupied, uint32_t daemons, bool latest,
                            struct error *error);
/* Asks again those of `daemons` that were out of step when they were first asked. They get the same
 * slots, so a daemon cannot choose among samples by refusing some. */
MUST_USE status samples_renew(struct samples *samples, uint32_t daemons, struct error *error);
/* After a survey, judges what `daemons` have answered. One whose slots fail becomes a suspect, and
 * one that does not serve them is added to `dropouts`. */
MUST_USE status samples_inspect(struct samples *samples, struct trust *trust, uint32_t daemons,
                                struct dropouts *dropouts, struct error *error);
/* Accepts a pointer to NULL. Suits SCOPED. */
void samples_end(struct samples **samples);
