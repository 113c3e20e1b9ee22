/* The tasks that a worker has been given, from their arrival to their reports. For the event loop
 * alone. */
#pragma once

#include "daemon/storage/sharing.h"
#include "daemon/tasks/loans.h"
#include "daemon/workers/link.h"

/* The caller sets the members down to `report`, and `loans.counters`. The rest starts as zeros. */
struct tasks {
    const struct options *options;
    struct counters *counters;
    struct work *work;
    struct disk *disk;
    const struct link *link;
    /* Sends a report. It may call tasks_drop_all. */
    void (*report)(struct tasks *tasks, Ismr__Report *report);

    struct loans loans;
    struct thread_share sweep_threads;
    LIST_HEAD(, task) list;
};

/* Takes over a letter that has a task, which will get one report, even if it is cancelled. */
void tasks_add(struct tasks *tasks, Ismr__Letter *letter);
void tasks_cancel(struct tasks *tasks, uint64_t id);
/* Wipes every token, and cancels every task with no report. */
void tasks_drop_all(struct tasks *tasks);
/* Fills an empty buffer with an Ismr__Advance for each task. */
MUST_USE status tasks_describe(struct tasks *tasks, struct buffer *advances, struct error *error);
