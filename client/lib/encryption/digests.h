/* Compares the digests by which daemons show that a rotation has left their replicas equal. */
#pragma once

#include "client/lib/encryption/watch.h"

/* After a survey in which the quorum's members have all finished. `*agreed` receives the largest
 * set of them that have one digest, and `dissent` the others, each with its fault. A replica that
 * was copied in mid-rotation has no digest, and is in neither. */
MUST_USE status digests_compare(const struct memory *memory, uint32_t *agreed,
                                struct dropouts *dissent, struct error *error);
