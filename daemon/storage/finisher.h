/* Makes a full segment durable on a thread of its own, while its writer fills the next one. */
#pragma once

#include "daemon/base/activity.h"
#include "daemon/storage/segment_writer.h"

/* All zeros is idle. It stays in place while it has a segment. */
struct finisher {
    struct segment_writer writer;
    struct activity *activity;
    pthread_t thread;
    bool has_thread;
    struct error error;
};

/* Waits for the earlier segment, and then takes the writer's, whose runs the index must list by
 * now. The writer's next run starts another. */
MUST_USE status finisher_take(struct finisher *finisher, struct segment_writer *writer,
                              struct error *error);
/* Waits until it is idle. Fails if any segment that it took could not be made durable. */
MUST_USE status finisher_wait(struct finisher *finisher, struct error *error);
