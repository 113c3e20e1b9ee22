/* One hint: hint.c computes it, and hints.c caches it and serves it. */
#pragma once

#include "daemon/retrieval/matrix.h"

struct hint {
    LIST_ENTRY(hint) link;
    struct pir_server *server;
    struct memory *memory;
    struct matrix matrix;
    struct request_list waiting;
    size_t size;
    bool ready, by_owner;
    uint64_t ready_ns, used_ns;

    /* The job's, until the hint is ready. Without `data` it waits for room in the cache. */
    struct job job;
    uint8_t *data;
    uint64_t checksum;
    struct volume *volume;
    uint64_t generation, cursor, cost_ns;
    struct snapshot snapshot;
    bool complete, file_taken;
    status result;
    struct error error;
};

/* Computes the next piece, or finds the whole on disk. ERR_NOT_FOUND, with no message, if the
 * volume has left `generation`. For a worker thread. */
MUST_USE status hint_advance(struct hint *hint);
