#include "daemon/tasks/tasks.h"

#include <sodium.h>

#include "common/base/scope.h"
#include "common/net/message.h"
#include "daemon/base/log.h"
#include "daemon/retrieval/performer.h"

struct task {
    LIST_ENTRY(task) link;
    struct tasks *tasks;
    Ismr__Letter *letter;
    struct job job;
    struct activity activity;
    atomic_bool started, cancelled;
    bool dropped; /* its session has ended, so it gets no report */

    /* The job owns these while it runs, but for the sweeper's count of runs. */
    struct sweeper sweeper;
    size_t record_bytes;
    struct outlet *parcel;
    crypto_generichash_state *hash; /* of the parcel */
    struct buffer result;
    struct error error;
};

static status emit(void *context, const uint8_t *record, struct error *error)
{
    struct task *task = context;
    if (!task->parcel)
        return buffer_append(&task->result, record, task->record_bytes, error);
    crypto_generichash_update(task->hash, record, task->record_bytes);
    return outlet_append(task->parcel, record, task->record_bytes, error);
}

static status perform(struct task *task, struct error *error)
{
    const struct tasks *tasks = task->tasks;
    const Ismr__Task *order = task->letter->task;
    struct performer performer = {
        tasks->disk, tasks->options, tasks->counters, &task->activity, &task->cancelled, emit,
        task};
    if (order->output == 0)
        return task_perform(&performer, order, error);

    SCOPED(outlet_close) struct outlet *parcel = NULL;
    crypto_generichash_state hash;
    crypto_generichash_init(&hash, NULL, 0, PARCEL_HASH_BYTES);
    TRY(outlet_open(&parcel, tasks->disk, order->portions, order->output, error));
    task->parcel = parcel;
    task->hash = &hash;
    status result = task_perform(&performer, order, error);
    task->parcel = NULL;
    task->hash = NULL;
    TRY(result);
    TRY(buffer_resize(&task->result, PARCEL_HASH_BYTES, error));
    crypto_generichash_final(&hash, task->result.data, PARCEL_HASH_BYTES);
    return task->cancelled ? FAIL(error, ERR_UNAVAILABLE, "the task was called off")
                           : outlet_finish(parcel, error);
}

static status sweep(struct task *task, struct error *error)
{
    const Ismr__Task *order = task->letter->task;
    TRY(sweeper_run(&task->sweeper, order->portions, order->output, &task->result, error));
    task->tasks->counters->rotated_bytes +=
        task->sweeper.runs * portions_run_bytes(order->portions);
    return OK;
}

static void run_task(struct job *job)
{
    struct task *task = CONTAINER_OF(job, struct task, job);
    struct runner runner;
    if (task->cancelled) {
        ignore(FAIL(&task->error, ERR_UNAVAILABLE, "the task was called off"));
        return;
    }
    task->started = true;
    activity_enter(&task->activity, &runner);
    task->error.status = (task->sweeper.converter ? sweep : perform)(task, &task->error);
    activity_leave(&task->activity, &runner);
}

static void conclude(struct task *task)
{
    struct tasks *tasks = task->tasks;
    LIST_REMOVE(task, link);
    if (task->sweeper.converter)
        task->sweeper.converter->free(task->sweeper.converter);
    Ismr__Report report = ISMR__REPORT__INIT;
    report.task = task->letter->task->id;
    report.status = task->error.status;
    report.failed_slots = task->sweeper.failed_slots;
    if (report.status == OK) {
        report.result = message_bytes(task->result.data, task->result.size);
    } else if (!task->cancelled) {
        report.message = task->error.message;
        tasks->counters->task_failures++;
        log_line("a task has failed: %s", task->error.message);
    }
    if (!task->dropped)
        tasks->report(tasks, &report);
    buffer_free(&task->result);
    message_free(task->letter);
    free(task);
}

static void task_done(struct job *job)
{
    conclude(CONTAINER_OF(job, struct task, job));
}

static status offer_key(struct task *task, struct error *error)
{
    uint64_t id = task->letter->task->id;
    TRY(buffer_resize(&task->result, OFFER_BYTES, error));
    TRY(loans_add(&task->tasks->loans, id, task->result.data, error));
    link_sign_offer(task->tasks->link, id, task->result.data);
    return OK;
}

static status prepare_sweep(struct task *task, struct error *error)
{
    struct tasks *tasks = task->tasks;
    const Ismr__Task *order = task->letter->task;
    TRY(portions_check(order->portions, error));
    task->sweeper.disk = tasks->disk;
    task->sweeper.share = &tasks->sweep_threads;
    task->sweeper.threads = (unsigned)tasks->options->threads;
    task->sweeper.stop = &task->cancelled;
    return loans_use(&tasks->loans, order->sweep->loan, order->sweep->sealed_token,
                     order->portions->slot_bytes, &task->sweeper.converter, error);
}

/* Does a task that is quick, or else sets `*kind` to the kind of job that it needs. */
static status begin(struct task *task, enum work_kind *kind, struct error *error)
{
    const Ismr__Task *order = task->letter->task;
    struct task_matrix matrix;
    switch (order->body_case) {
    case ISMR__TASK__BODY_BORROW:
        return offer_key(task, error);
    case ISMR__TASK__BODY_GIVE_BACK:
        loans_wipe(&task->tasks->loans, order->give_back);
        return OK;
    case ISMR__TASK__BODY_SWEEP:
        *kind = WORK_REWRITE;
        return prepare_sweep(task, error);
    case ISMR__TASK__BODY_SCAN:
        *kind = order->scan->n_queries > 0 ? WORK_SCAN : WORK_HINT;
        return task_examine(order, &matrix, &task->record_bytes, error);
    case ISMR__TASK__BODY_PACK:
        *kind = WORK_HINT;
        return task_examine(order, &matrix, &task->record_bytes, error);
    default:
        return FAIL(error, ERR_INVALID, "this worker knows no such task; upgrade it");
    }
}

void tasks_add(struct tasks *tasks, Ismr__Letter *letter)
{
    struct task *task = malloc(sizeof *task);
    if (!task) {
        /* This also keeps the promise of a task that was to wipe a token. */
        loans_wipe(&tasks->loans, 0);
        Ismr__Report report = ISMR__REPORT__INIT;
        report.task = letter->task->id;
        report.status = ERR_UNAVAILABLE;
        report.message = "out of memory";
        message_free(letter);
        tasks->report(tasks, &report);
        return;
    }
    *task = (struct task){
        .tasks = tasks, .letter = letter, .job = {.run = run_task, .done = task_done}};
    activity_init(&task->activity);
    LIST_INSERT_HEAD(&tasks->list, task, link);
    tasks->counters->tasks++;
    enum work_kind kind = WORK_KINDS;
    task->error.status = begin(task, &kind, &task->error);
    if (task->error.status == OK && kind != WORK_KINDS)
        work_submit(tasks->work, kind, &task->job);
    else
        conclude(task);
}

void tasks_cancel(struct tasks *tasks, uint64_t id)
{
    struct task *task;
    LIST_FOREACH (task, &tasks->list, link)
        if (task->letter->task->id == id)
            task->cancelled = true;
}

void tasks_drop_all(struct tasks *tasks)
{
    struct task *task;
    LIST_FOREACH (task, &tasks->list, link)
        task->cancelled = task->dropped = true;
    loans_wipe(&tasks->loans, 0);
}

status tasks_describe(struct tasks *tasks, struct buffer *advances, struct error *error)
{
    for (size_t kind = 0; kind < WORK_KINDS; kind++)
        activity_sample(&tasks->work->queues[kind].activity);
    struct task *task;
    LIST_FOREACH (task, &tasks->list, link) {
        if (task->dropped)
            continue;
        activity_sample(&task->activity);
        Ismr__Advance advance = ISMR__ADVANCE__INIT;
        advance.task = task->letter->task->id;
        advance.steps = task->started ? task->activity.steps : task->job.queue->activity.steps;
        advance.runs = task->sweeper.runs;
        TRY(buffer_append(advances, &advance, sizeof advance, error));
    }
    return OK;
}
