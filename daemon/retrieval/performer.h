/* Carries out a Scan or a PackParts on segments in a bucket. A worker does that for its daemon, and
 * the daemon for itself when it has no worker. For any thread. */
#pragma once

#include "daemon/retrieval/task.h"

/* Checks a task, which must be one of those two, and gives its matrix and the size of each record
 * of its result. */
MUST_USE status task_examine(const Ismr__Task *task, struct task_matrix *matrix,
                             size_t *record_bytes, struct error *error);
/* ERR_CORRUPT as loader_next gives it. */
MUST_USE status task_perform(const struct performer *performer, const Ismr__Task *task,
                             struct error *error);
