#include "daemon/memory/reads.h"

#include "common/base/scope.h"
#include "daemon/memory/registry.h"
#include "daemon/memory/scheduler.h"

static void describe_update(const struct memory *memory, Ismr__Update *update)
{
    const struct facts *seen = &memory->seen;
    update->token_hash = message_bytes(seen->token_hash, sizeof seen->token_hash);
    update->progress->total = seen->stored.meta->state->slots;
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
    *reply_bytes = seen->stored.meta ? ismr__state__get_packed_size(seen->stored.meta->state) +
                                           seen->stored.meta->confirmation.len
                                     : 0;
    return OK;
}

static status sync_memory(struct request *request)
{
    return memory_settle_replacement(request->memory, &request->error);
}

void serve_status(struct request *request)
{
    const struct facts *seen = &request->memory->seen;
    /* The owner trusts a status to be durable, and may erase a key or another copy because of it.
     * So a replacement that is not durable yet is synced first. */
    if (seen->unsynced && request->by_owner) {
        request->alter = sync_memory;
        scheduler_submit(request);
        return;
    }
    bool prepared = shows_prepared(request, seen);
    Ismr__Status answer = ISMR__STATUS__INIT;
    Ismr__Settings settings;
    Ismr__State state;
    Ismr__Progress progress = ISMR__PROGRESS__INIT;
    Ismr__Update update = ISMR__UPDATE__INIT;
    if (seen->stored.meta) {
        settings = *seen->stored.meta->settings;
        settings.voprf_key = message_bytes(NULL, 0);
        state = *seen->stored.meta->state;
        answer.settings = &settings;
        answer.state = &state;
        answer.confirmation = seen->stored.meta->confirmation;
    }
    answer.need_update = seen->need_update;
    if (request->by_owner) {
        const struct access *access = &seen->access;
        answer.owner = message_bytes(access->owner, KEY_BYTES);
        answer.recovery_key =
            message_bytes(access->recovery_key, KEY_BYTES * access->has_recovery_key);
        answer.prepared = message_bytes(seen->change, ID_BYTES * prepared);
        answer.update = seen->stored.meta ? seen->stored.meta->update : NULL;
        if (seen->stored.meta && seen->need_update) {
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

status require_slots(struct request *request, const Ismr__Meta *meta, const char *what,
                     uint64_t first, uint32_t count)
{
    uint64_t slots = meta->state->slots;
    if ((uint64_t)count * meta->settings->slot_bytes > MAX_DATA_BYTES)
        return REFUSE(request, LIMIT, "one %s gives at most %zu bytes", what, MAX_DATA_BYTES);
    if (first > slots || count > slots - first)
        return REFUSE(request, INVALID, "the %s goes past the memory's %llu slots", what,
                      (unsigned long long)slots);
    return OK;
}

void read_later(struct request *request, status (*read)(struct request *request))
{
    request->contents = contents_hold(request->memory->seen.stored.contents);
    request_compute(request, request->memory->registry->work, WORK_READ, read);
}

status read_view(struct request *request, const Ismr__Revision *at, struct view *view)
{
    TRY(view_open(view, request->contents, &request->error));
    return require_revision(request, view->meta, at);
}

static status read_slots(struct request *request)
{
    const Ismr__Read *read = request->message->read;
    SCOPED(view_close) struct view view = {0};
    TRY(read_view(request, read->at, &view));
    TRY(request_make_data(request, read->count * view.slot_bytes));
    return view_read(&view, read->first, read->count, request->data, &request->error);
}

status check_read(struct request *request, size_t *reply_bytes)
{
    const Ismr__Read *read = request->message->read;
    const struct facts *seen = request_facts(request);
    TRY(require_serving(request, seen, read->at));
    TRY(require_slots(request, seen->stored.meta, "read", read->first, read->count));
    *reply_bytes = (size_t)read->count * seen->stored.meta->settings->slot_bytes;
    return OK;
}

void serve_read(struct request *request)
{
    read_later(request, read_slots);
}
