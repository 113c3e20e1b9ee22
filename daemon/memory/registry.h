/* The set of a daemon's memories, and how long each of them lives. For the event loop alone. */
#pragma once

#include "daemon/base/counters.h"
#include "daemon/base/options.h"
#include "daemon/memory/memory.h"

#define MEMORY_BUCKETS 1024

struct registry {
    const struct options *options;
    struct disk *disk;
    struct crew *crew; /* NULL without --nats */
    struct work *work;
    struct counters *counters;
    LIST_HEAD(, memory) buckets[MEMORY_BUCKETS], list;
    uint64_t last_serial;
};

/* NULL if no memory has that id. */
struct memory *registry_find(struct registry *registry, const uint8_t id[ID_BYTES]);
/* Adds a memory that is not present yet, with one hold. NULL if malloc fails. */
struct memory *registry_add(struct registry *registry, const uint8_t id[ID_BYTES]);
/* Frees every memory, and closes the crew and the disk. Call it once no job is left. */
void registry_close(struct registry *registry);
/* Refreshes the gauges that describe memories. */
void registry_measure(struct registry *registry);

struct usage {
    uint64_t memories, bytes;
};

/* What the memories of a sponsor, other than `except`, add up to. */
struct usage registry_usage(struct registry *registry, const uint8_t sponsor[KEY_BYTES],
                            const struct memory *except);

/* A hold keeps the structure alive. A memory that is not present is freed with its last hold. */
struct memory *memory_hold(struct memory *memory);
void memory_release(struct memory *memory);
/* Copies the facts `now` to `seen`, and releases whatever a job has replaced in them. */
void memory_publish(struct memory *memory);
