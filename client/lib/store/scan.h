/* Reads the slots of some replicas, a stretch at a time. What it asks of a daemon does not depend
 * on what any daemon served. */
#pragma once

#include "client/lib/integrity/spans.h"
#include "client/lib/replication/memory.h"

/* Consecutive slots, as each daemon served them. */
struct stretch {
    uint64_t first;
    size_t count;
    uint8_t *slots[MAX_SERVERS];
    size_t counts[MAX_SERVERS]; /* less than `count` where an old copy ends early */
};

struct scan {
    struct memory *memory;
    uint32_t daemons; /* each is read at the revision that it reported */
    /* Unless NULL, the stretches that have none of these slots are left out. */
    const struct spans *only;
    bool exact;       /* so are all other slots */
    bool hashes;      /* a stretch has the SHA-256 of each daemon's slots in their place */
    size_t capacity;  /* of a stretch */
    const char *task; /* for progress reports */
    status (*take)(void *context, const struct stretch *stretch, struct error *error);
    void *context;
};

/* If a daemon fails a read, so does the scan, and the daemon's standing then says why. */
MUST_USE status scan_run(const struct scan *scan, struct error *error);
