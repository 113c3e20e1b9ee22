/* A daemon's crew: the workers that have joined it. Any thread
 * may call these. A daemon without --nats has a NULL crew, which has no members. */
#pragma once

#include "common/net/identity.h"
#include "daemon/storage/sharing.h"
#include "daemon/workers/link.h"
#include "daemon/workers/member.h"

struct crew;

/* Reads DIR/authorized_workers, and starts to listen for workers. `*crew` starts as NULL, and is
 * closed even after a failure. It borrows `disk`, `options` and `counters`. */
MUST_USE status crew_open(struct crew **crew, struct disk *disk, const struct options *options,
                          struct counters *counters, const struct identity *identity,
                          struct error *error);
/* Reads that file again, and dismisses the workers that it no longer lists. After a failure, the
 * earlier list stays. */
MUST_USE status crew_reload(struct crew *crew, struct error *error);
/* Sends the beats, and gives up workers that are silent or stuck. Call it every BEAT_MS. */
void crew_tick(struct crew *crew);
/* Every errand must be ended first. */
void crew_close(struct crew *crew);

/* Lists the members that may be given work, and says how many there are. That leaves out those that
 * have lately failed. */
size_t crew_members(struct crew *crew, struct member members[MAX_MEMBERS]);
/* By this time of clock_ms, every worker that has been given up so far has wiped its tokens. */
uint64_t crew_leases_end(struct crew *crew);
