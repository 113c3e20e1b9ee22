/* Makes full segments durable on threads of their own, while their writer fills the next one. A
 * disk gets one at a time. A bucket gets several, since one connection seldom fills a link. */
#pragma once

#include "daemon/base/activity.h"
#include "daemon/storage/segment_writer.h"

#define MOST_FINISHING 4

/* All zeros is idle. It stays in place while it has a segment. */
struct finisher {
    struct finishing {
        struct segment_writer writer;
        uint64_t segment; /* the number of the writer's */
        struct activity *activity;
        pthread_t thread;
        bool has_thread;
        struct error error;
    } lanes[MOST_FINISHING];
    size_t taken;
};

/* Waits until a thread is free, and then takes the writer's segment, whose runs the index must list
 * by now. The writer's next run starts another. */
MUST_USE status finisher_take(struct finisher *finisher, struct segment_writer *writer,
                              struct error *error);
/* Waits until it is idle. Fails if any segment that it took could not be made durable. */
MUST_USE status finisher_wait(struct finisher *finisher, struct error *error);
/* Waits for that segment alone, if it is among the last that were taken. */
MUST_USE status finisher_wait_for(struct finisher *finisher, uint64_t segment, struct error *error);
