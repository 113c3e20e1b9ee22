/* What a worker asks the bucket in the background: who its daemon is, and which of the segments in
 * its cache are gone. For the event loop alone. */
#pragma once

#include "daemon/storage/sharing.h"

/* The caller sets the first two members, and the rest starts as zeros. */
struct chores {
    struct work *work;
    struct disk *disk;

    bool knows_daemon;
    uint8_t daemon[KEY_BYTES];

    struct chore {
        struct job job;
        struct chores *chores;
        bool busy, failing;
        uint64_t next_ms, pause_ms;
        struct error error;
    } search, pruning;
    uint8_t found[KEY_BYTES];
    bool pruned; /* since the daemon counted `removals` */
    uint64_t removals;
};

/* Starts what is due. `removals` is the daemon's latest count of those, or NULL while the worker
 * has not joined it. */
void chores_tick(struct chores *chores, const uint64_t *removals);
