#include "daemon/memory/reads.h"

#include "common/base/scope.h"
#include "daemon/memory/files.h"
#include "daemon/memory/scheduler.h"

static void describe_update(const struct memory *memory, Ismr__Update *update)
{
    const struct facts *seen = &memory->seen;
    update->token_hash = message_bytes(seen->token_hash, sizeof seen->token_hash);
    update->progress->total = seen->meta->state->slots;
    update->progress->done = min64(memory->updated_slots, update->progress->total);
    update->failed_slots = seen->failed_slots;
    update->error = (char *)seen->stall;
}

static bool shows_prepared(const struct request *request, const struct facts *seen)
{
    return seen && seen->phase == CHANGE_PREPARED && request->by_owner;
}

status check_status(struct request *request, size_t *reply_bytes)
{
    const struct facts *seen = request_facts(request);
    if (!shows_prepared(request, seen) || facts_damaged(seen))
        TRY(require_sound(request, seen));
    *reply_bytes =
        seen->meta ? ismr__state__get_packed_size(seen->meta->state) + seen->meta->confirmation.len
                   : 0;
    return OK;
}

static status settle(struct request *request)
{
    return memory_settle(request->memory, &request->error);
}

void serve_status(struct request *request)
{
    const struct facts *seen = &request->memory->seen;
    /* The owner takes a report for a promise, and may erase a key or another copy on its word. */
    if (seen->unsettled && request->by_owner) {
        request->alter = settle;
        scheduler_submit(request);
        return;
    }
    bool prepared = shows_prepared(request, seen);
    Ismr__Status answer = ISMR__STATUS__INIT;
    Ismr__Settings settings;
    Ismr__State state;
    Ismr__Progress progress = ISMR__PROGRESS__INIT;
    Ismr__Update update = ISMR__UPDATE__INIT;
    if (seen->meta) {
        settings = *seen->meta->settings;
        settings.voprf_key = message_bytes(NULL, 0);
        state = *seen->meta->state;
        answer.settings = &settings;
        answer.state = &state;
        answer.confirmation = seen->meta->confirmation;
    }
    answer.need_update = seen->need_update;
    if (request->by_owner) {
        const struct access *access = &seen->access;
        answer.owner = message_bytes(access->owner, KEY_BYTES);
        answer.recovery_key =
            message_bytes(access->recovery_key, KEY_BYTES * access->has_recovery_key);
        answer.prepared = message_bytes(seen->change, ID_BYTES * prepared);
        answer.update = seen->meta ? seen->meta->update : NULL;
        if (seen->meta && seen->need_update) {
            update.progress = &progress;
            describe_update(request->memory, &update);
            answer.update = &update;
        }
    } else {
        state.escrow = message_bytes(NULL, 0);
    }
    request->status = &answer;
    request_finish(request, OK);
}

static void read_done(struct job *job)
{
    struct request *request = CONTAINER_OF(job, struct request, job);
    request->answer(request);
}

void read_later(struct request *request, void (*run)(struct job *job))
{
    request->volume = volume_hold(request->memory->seen.volume);
    request->waits_for = WORK_READ;
    request->job = (struct job){.run = run, .done = read_done};
    work_submit(request->memory->registry->work, WORK_READ, &request->job);
}

status read_snapshot(struct request *request, const Ismr__Revision *at, struct snapshot *snapshot)
{
    TRY(snapshot_open(snapshot, request->volume, &request->error));
    return require_revision(request, snapshot->meta, at);
}

void read_end(struct registry *registry, struct snapshot *snapshot)
{
    struct volume *volume = snapshot->transaction.volume;
    if (volume)
        volume_hold(volume);
    snapshot_close(snapshot);
    registry_drop_volume(registry, volume);
}

static status read_slots(struct request *request)
{
    const Ismr__Read *read = request->message->read;
    SCOPED(snapshot_close) struct snapshot snapshot = {0};
    TRY(read_snapshot(request, read->at, &snapshot));
    size_t slot_bytes = snapshot.layout.slot_bytes;
    TRY(request_make_data(request, read->count * slot_bytes));
    return snapshot_copy(&snapshot, read->first * slot_bytes, request->size, request->data,
                         &request->error);
}

static void run_read(struct job *job)
{
    struct request *request = CONTAINER_OF(job, struct request, job);
    request_settle(request, read_slots(request));
}

status check_read(struct request *request, size_t *reply_bytes)
{
    const Ismr__Read *read = request->message->read;
    const struct facts *seen = request_facts(request);
    TRY(require_serving(request, seen, read->at));
    uint64_t slots = seen->meta->state->slots, slot_bytes = seen->meta->settings->slot_bytes;
    if (read->count * slot_bytes > MAX_DATA_BYTES)
        return REFUSE(request, LIMIT, "one read gives at most %zu bytes", MAX_DATA_BYTES);
    if (read->first > slots || read->count > slots - read->first)
        return REFUSE(request, INVALID, "the read goes past the memory's %llu slots",
                      (unsigned long long)slots);
    *reply_bytes = read->count * slot_bytes;
    return OK;
}

void serve_read(struct request *request)
{
    read_later(request, run_read);
}
