#include "daemon/memory/scheduler.h"

#include "daemon/base/log.h"
#include "daemon/base/open_files.h"
#include "daemon/memory/change.h"
#include "daemon/memory/upkeep.h"

/* Waiting Writes share one job, up to this size. Their buffers are freed only when it ends. */
#define BATCH_BYTES (4 * MIB)
/* What a Write counts for besides its slots, since storing even one slot costs a whole run. */
#define RUN_COST (256 * KIB)

static bool is(const struct request *request, Ismr__Request__BodyCase body)
{
    return request->message->body_case == body;
}

static void set_changer(struct memory *memory, struct caller *caller)
{
    if (memory->changer)
        memory->changer->changes--;
    memory->changer = caller;
    memory->spoiled = false;
    if (caller)
        caller->changes++;
}

static void run_batch(struct job *job)
{
    struct memory *memory = CONTAINER_OF(job, struct memory, job);
    struct request *request = TAILQ_FIRST(&memory->batch);
    request_settle(request, request->alter(request));
    if (request->code == ISMR__CODE__CODE_IO)
        log_line("memory %s: %s", memory->name, request->error.message);
}

static void run_abandon(struct job *job)
{
    change_abandon(CONTAINER_OF(job, struct memory, job));
}

static void run_end_update(struct job *job)
{
    struct memory *memory = CONTAINER_OF(job, struct memory, job);
    memory->failure.status = memory_end_update(memory, &memory->failure);
    memory->registry->counters->rotations += memory->failure.status == OK;
}

static void lane_done(struct job *job)
{
    struct memory *memory = upkeep_collect(job);
    scheduler_advance(memory);
    memory_release(memory);
}

static void job_done(struct job *job)
{
    struct memory *memory = CONTAINER_OF(job, struct memory, job);
    memory_publish(memory);
    struct request *request = TAILQ_FIRST(&memory->batch);
    if (memory->seen.phase == CHANGE_NONE)
        set_changer(memory, NULL);
    else if (request && is(request, ISMR__REQUEST__BODY_BEGIN) && !request->code)
        set_changer(memory, request->caller);
    if (job->run == run_end_update)
        upkeep_stall(memory, memory->failure.status == OK ? NULL : &memory->failure);
    if (request && is(request, ISMR__REQUEST__BODY_ASK_UPDATE) && !request->code)
        scheduler_resume(memory);

    while ((request = TAILQ_FIRST(&memory->batch))) {
        TAILQ_REMOVE(&memory->batch, request, link);
        if (is(request, ISMR__REQUEST__BODY_GET_STATUS) && !request->code)
            request->retry(request); /* it was queued only so that the memory would be settled */
        else
            request->answer(request);
    }
    memory->busy = false;
    scheduler_advance(memory);
    memory_release(memory);
}

static void start(struct memory *memory, void (*run)(struct job *job))
{
    memory->busy = true;
    memory->job = (struct job){.run = run, .done = job_done};
    work_submit(memory->registry->work, WORK_ALTER, &memory_hold(memory)->job);
}

static uint64_t write_cost(const struct request *request)
{
    return request->message->write->slots.len + RUN_COST;
}

static void take_more_writes(struct memory *memory, const struct request *first)
{
    ProtobufCBinaryData change = first->message->write->change;
    uint64_t bytes = write_cost(first);
    for (struct request *next; (next = TAILQ_FIRST(&memory->waiting));) {
        if (!is(next, ISMR__REQUEST__BODY_WRITE) || next->caller != first->caller ||
            !same_bytes(next->message->write->change, change.data, change.len) ||
            (bytes += write_cost(next)) > BATCH_BYTES)
            return;
        TAILQ_REMOVE(&memory->waiting, next, link);
        TAILQ_INSERT_TAIL(&memory->batch, next, link);
    }
}

static status check_quota(struct memory *memory, struct request *request)
{
    const struct options *options = memory->registry->options;
    bool fresh = !memory->seen.present || memory->seen.ownerless;
    struct usage others = registry_usage(
        memory->registry, fresh ? request->caller->key : memory->seen.access.sponsor, memory);
    /* What is stored already may stay, even if the operator has lowered the quota. */
    memory->quota_bytes =
        max64(options->max_bytes - min64(options->max_bytes, others.bytes), memory_charge(memory));
    if (!fresh || !is(request, ISMR__REQUEST__BODY_BEGIN) || !request->message->begin->replace)
        return OK;
    if (others.memories >= options->max_memories)
        return REFUSE(request, LIMIT,
                      "this client has %llu stores and tables here, which is the daemon's limit "
                      "(--max-memories); destroy one",
                      (unsigned long long)others.memories);
    if (!memory->seen.present) {
        if (!open_files_allow_memory(options))
            return REFUSE(request, LIMIT,
                          "the daemon may open too few files for another store or table; its "
                          "operator can raise ulimit -n");
        /* Count the memory against the quota at once. Otherwise several that are made at the same
         * time would each miss the others. */
        memory->seen.present = true;
        memcpy(memory->seen.access.owner, request->caller->key, KEY_BYTES);
        memcpy(memory->seen.access.sponsor, request->caller->key, KEY_BYTES);
    }
    return OK;
}

static void start_request(struct memory *memory, struct request *request)
{
    TAILQ_REMOVE(&memory->waiting, request, link);
    status result = memory->registry->work->stopping
                        ? REFUSE(request, BUSY, "the daemon is stopping")
                        : request->authorize(request);
    if (result == OK)
        result = check_quota(memory, request);
    if (result != OK) {
        if (is(request, ISMR__REQUEST__BODY_WRITE))
            scheduler_spoil_change(memory, request->caller);
        request_finish(request, result);
        return;
    }
    TAILQ_INSERT_TAIL(&memory->batch, request, link);
    if (is(request, ISMR__REQUEST__BODY_WRITE))
        take_more_writes(memory, request);
    start(memory, run_batch);
}

void scheduler_advance(struct memory *memory)
{
    memory_hold(memory);
    while (!memory->busy) {
        struct request *request = TAILQ_FIRST(&memory->waiting);
        const struct facts *seen = &memory->seen;
        bool deserted = memory->changer && memory->changer->gone &&
                        (!request || request->caller != memory->changer);
        bool stopping = memory->registry->work->stopping;
        if ((deserted || memory->spoiled) && seen->phase == CHANGE_OPEN && !stopping)
            start(memory, run_abandon);
        else if (deserted)
            set_changer(memory, NULL);
        else if (upkeep_has_swept(memory))
            start(memory, run_end_update);
        else if (request)
            start_request(memory, request);
        else
            break;
    }
    upkeep_advance(memory, lane_done);
    memory_release(memory);
}

void scheduler_resume(struct memory *memory)
{
    upkeep_stall(memory, NULL);
    upkeep_rouse(memory);
    scheduler_advance(memory);
}

void scheduler_tick(struct registry *registry)
{
    for (struct memory *memory = LIST_FIRST(&registry->list), *next; memory; memory = next) {
        next = LIST_NEXT(memory, in_list);
        upkeep_rouse(memory);
        scheduler_advance(memory);
    }
}

void scheduler_submit(struct request *request)
{
    struct memory *memory = request->memory;
    request->waits_for = WORK_ALTER;
    TAILQ_INSERT_TAIL(&memory->waiting, request, link);
    scheduler_advance(memory);
}

void scheduler_spoil_change(struct memory *memory, const struct caller *caller)
{
    memory->spoiled |= memory->changer == caller;
}

void scheduler_forget_caller(struct registry *registry, const struct caller *caller)
{
    for (struct memory *memory = LIST_FIRST(&registry->list), *next; memory; memory = next) {
        next = LIST_NEXT(memory, in_list);
        if (memory->changer == caller)
            scheduler_advance(memory);
    }
}
