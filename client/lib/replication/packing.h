/* What a table's retrieval scheme asks of its daemons: that they know the scheme, and that they
 * have made its packing, if it has one, before they serve a version. */
#pragma once

#include "client/lib/replication/replicas.h"

/* Fails, and names the daemon to upgrade, unless `daemons` can serve `snapshot`. Sets `*packing` to
 * what Prepare must name; its scheme is 0 for a memory that needs none. */
MUST_USE status packing_declare(const struct replicas *replicas, uint32_t daemons,
                                const struct snapshot *snapshot, Ismr__Packing *packing,
                                struct error *error);
/* Has `daemons` make the packing of the prepared `change`, and reports their progress. `round`
 * receives their answers. Fails only if the caller cancels, or memory runs out. */
MUST_USE status packing_await(const struct replicas *replicas, uint32_t daemons,
                              ProtobufCBinaryData change, struct round *round, struct error *error);
/* Has `daemons` check the packing that they serve, if there is one, and mend it. */
MUST_USE status packing_mend(const struct replicas *replicas, uint32_t daemons,
                             struct error *error);
