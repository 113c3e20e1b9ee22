#include "daemon/storage/finisher.h"

#include "common/base/thread.h"

static void finish(struct finishing *lane)
{
    lane->error.status = writer_finish(&lane->writer, &lane->error);
    writer_release(&lane->writer);
}

/* A request that waits for this thread must go on showing progress. */
static void *run_thread(void *argument)
{
    struct finishing *lane = argument;
    struct runner runner;
    activity_enter(lane->activity, &runner);
    finish(lane);
    activity_leave(lane->activity, &runner);
    return NULL;
}

static status join(struct finishing *lane, struct error *error)
{
    if (lane->has_thread)
        pthread_join(lane->thread, NULL);
    lane->has_thread = false;
    if (lane->error.status != OK)
        *error = lane->error;
    return lane->error.status;
}

/* A segment is in the cache until it is uploaded, and so is the one that is being filled. */
static size_t count_lanes(const struct disk *disk)
{
    uint64_t fit = disk->blobs.cache_bytes / max64(disk->segment_bytes, 1);
    return fit < 2 ? 1 : min64(fit - 1, MOST_FINISHING);
}

status finisher_take(struct finisher *finisher, struct segment_writer *writer, struct error *error)
{
    struct finishing *lane =
        &finisher->lanes[finisher->taken % count_lanes(writer->volume->folder.disk)];
    TRY(join(lane, error));
    finisher->taken++;
    lane->writer = *writer;
    lane->segment = writer->segment->number;
    *writer = (struct segment_writer){.volume = writer->volume,
                                      .may_use_reserve = writer->may_use_reserve};
    lane->activity = activity_of_thread();
    lane->has_thread = thread_start(&lane->thread, run_thread, lane) == 0;
    if (!lane->has_thread)
        finish(lane);
    return OK;
}

status finisher_wait(struct finisher *finisher, struct error *error)
{
    status result = OK;
    for (size_t i = 0; i < MOST_FINISHING; i++)
        if (join(&finisher->lanes[i], error) != OK)
            result = error->status;
    return result;
}

status finisher_wait_for(struct finisher *finisher, uint64_t segment, struct error *error)
{
    for (size_t i = 0; i < MOST_FINISHING; i++)
        if (finisher->lanes[i].segment == segment)
            return join(&finisher->lanes[i], error);
    return OK;
}
