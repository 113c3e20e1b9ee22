#include "daemon/storage/finisher.h"

#include "common/base/thread.h"

static void finish(struct finisher *finisher)
{
    finisher->error.status = writer_finish(&finisher->writer, &finisher->error);
    writer_release(&finisher->writer);
}

/* A request that waits for this thread must go on showing progress. */
static void *run_thread(void *argument)
{
    struct finisher *finisher = argument;
    struct runner runner;
    activity_enter(finisher->activity, &runner);
    finish(finisher);
    activity_leave(finisher->activity, &runner);
    return NULL;
}

status finisher_take(struct finisher *finisher, struct segment_writer *writer, struct error *error)
{
    TRY(finisher_wait(finisher, error));
    finisher->writer = *writer;
    *writer = (struct segment_writer){.volume = writer->volume,
                                      .may_use_reserve = writer->may_use_reserve};
    finisher->activity = activity_of_thread();
    finisher->has_thread = thread_start(&finisher->thread, run_thread, finisher) == 0;
    if (!finisher->has_thread)
        finish(finisher);
    return OK;
}

status finisher_wait(struct finisher *finisher, struct error *error)
{
    if (finisher->has_thread)
        pthread_join(finisher->thread, NULL);
    finisher->has_thread = false;
    if (finisher->error.status != OK)
        *error = finisher->error;
    return finisher->error.status;
}
