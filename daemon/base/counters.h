/* The figures behind --metrics. Any thread may touch them. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

#define COUNTED_TYPES 32 /* more than there are request types */
#define COUNTED_CODES 16 /* more than there are codes */
#define LATENCY_BUCKETS 10

/* The longest that a request in this bucket took. The last bucket has no bound. */
static inline uint64_t latency_bound_ns(unsigned bucket)
{
    return UINT64_C(250000) << 2 * bucket;
}

/* Why the daemon ended a connection. */
enum drop {
    DROP_FULL,
    DROP_HANDSHAKE,
    DROP_IDLE,
    DROP_STALLED,
    DROP_MALFORMED,
    DROP_OVERSIZE,
    DROP_MEMORY,
    DROP_REASONS
};

typedef _Atomic uint64_t counter;

struct counters {
    struct request_counters {
        counter codes[COUNTED_CODES], latency[LATENCY_BUCKETS], nanoseconds;
        const char *_Atomic name; /* NULL until the first request of the type */
    } requests[COUNTED_TYPES];
    counter drops[DROP_REASONS];
    counter scanned_bytes, queries, hints, packings, evaluations, rotations, rotated_bytes;
    counter compacted_bytes, rotten_runs, damaged_segments;

    /* With --storage. */
    counter bucket_requests, bucket_retries, bucket_failures, bucket_sent_bytes;
    counter bucket_received_bytes, bucket_versioned, cache_bytes;
    counter removals; /* of blobs; workers then look for copies that they can drop */

    /* With --nats. The last two are a worker's. */
    counter broker_connected, workers, workers_listed, workers_lost, tasks, task_failures;
    counter delegated_bytes, joined, tokens_held;

    /* Gauges, which the event loop refreshes several times a second. */
    counter heartbeat_ns, connections, buffered_bytes, hint_bytes;
    counter stores, tables, damaged, stored_bytes;
    counter rotating, rotations_stalled, rotation_slots, rotation_slots_done;
    counter rotation_seconds, epoch_seconds;
};
