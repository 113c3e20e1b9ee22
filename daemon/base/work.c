#include "daemon/base/work.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>

/* The jobs of each kind but WORK_REWRITE that may run at once. A job that scans, builds a hint or a
 * packing, or rewrites spreads its piece over further threads. */
static const unsigned threads[WORK_KINDS] = {
    [WORK_ALTER] = 4, [WORK_READ] = 4, [WORK_SCAN] = 2, [WORK_HINT] = 1, [WORK_EVALUATE] = 1,
};

/* What top and ps call a thread while it does such a job. */
static const char *const names[WORK_KINDS] = {
    [WORK_ALTER] = "ismrd alter",     [WORK_READ] = "ismrd read",
    [WORK_SCAN] = "ismrd scan",       [WORK_HINT] = "ismrd hint",
    [WORK_REWRITE] = "ismrd rewrite", [WORK_EVALUATE] = "ismrd evaluate",
};

void work_init(struct work *work, uv_loop_t *loop, const struct options *options)
{
    unsigned total = 0;
    for (size_t kind = 0; kind < WORK_KINDS; kind++) {
        work->queues[kind].loop = loop;
        work->queues[kind].free_threads =
            kind == WORK_REWRITE ? rewrites_at_once(options) : threads[kind];
        work->queues[kind].name = names[kind];
        STAILQ_INIT(&work->queues[kind].waiting);
        activity_init(&work->queues[kind].activity);
        total += work->queues[kind].free_threads;
    }
    char text[16];
    snprintf(text, sizeof text, "%u", total);
    setenv("UV_THREADPOOL_SIZE", text, 1);
}

static void start_jobs(struct work_queue *queue);

static void run(uv_work_t *handle)
{
    struct job *job = CONTAINER_OF(handle, struct job, handle);
    struct runner runner;
    prctl(PR_SET_NAME, job->queue->name);
    activity_enter(&job->queue->activity, &runner);
    job->run(job);
    activity_leave(&job->queue->activity, &runner);
}

static void done(uv_work_t *handle, int cancelled)
{
    (void)cancelled;
    struct job *job = CONTAINER_OF(handle, struct job, handle);
    job->queue->free_threads++;
    start_jobs(job->queue);
    job->done(job);
}

static void start_jobs(struct work_queue *queue)
{
    while (queue->free_threads > 0 && !STAILQ_EMPTY(&queue->waiting)) {
        struct job *job = STAILQ_FIRST(&queue->waiting);
        STAILQ_REMOVE_HEAD(&queue->waiting, link);
        queue->free_threads--;
        uv_queue_work(queue->loop, &job->handle, run, done); /* fails only without a callback */
    }
}

void work_submit(struct work *work, enum work_kind kind, struct job *job)
{
    job->queue = &work->queues[kind];
    STAILQ_INSERT_TAIL(&job->queue->waiting, job, link);
    start_jobs(job->queue);
}
