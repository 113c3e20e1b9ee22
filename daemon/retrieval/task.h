/* What carrying out a Scan or a PackParts needs, besides the task's message. */
#pragma once

#include "common/pir/pir.h"
#include "daemon/base/activity.h"
#include "daemon/storage/sharing.h"

#define MAX_SCAN_QUERIES (2 * MAX_QUERIES)

struct performer {
    struct disk *disk;
    const struct options *options;
    struct counters *counters;
    struct activity *activity; /* every thread enters it */
    const atomic_bool *stop;
    /* Takes the result, one record at a time: the sum of each query, the hint, or each part. */
    status (*emit)(void *context, const uint8_t *record, struct error *error);
    void *context;
};

/* The matrix of a task. */
struct task_matrix {
    const struct pir_scheme *scheme;
    struct pir_shape shape;
    bool live;
};
