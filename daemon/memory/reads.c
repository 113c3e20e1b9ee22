#include "daemon/memory/reads.h"

#include "common/base/sha256.h"
#include "daemon/memory/registry.h"
#include "daemon/memory/scheduler.h"

/* A rotation that is under way. `answer` has the state after it, and may be given the one before.
 */
struct rotation_report {
    Ismr__Update update;
    Ismr__Progress progress;
    Ismr__Revision revision;
};

static void describe_rotation(const struct request *request, struct rotation_report *report,
                              Ismr__Status *answer)
{
    const struct facts *seen = &request->memory->seen;
    const Ismr__Meta *meta = seen->stored.meta;
    *report =
        (struct rotation_report){ISMR__UPDATE__INIT, ISMR__PROGRESS__INIT, *meta->state->revision};
    report->progress.total = meta->state->slots;
    report->progress.done = facts_updated_slots(seen);
    report->update.progress = &report->progress;
    report->update.token_hash = meta->update->token_hash;
    report->update.failed_slots = contents_progress(seen->stored.contents).failed_slots;
    report->update.error = request->memory->stall;
    report->update.new_epoch = request->message->get_status->new_epoch;
    answer->update = &report->update;
    if (report->update.new_epoch)
        return;
    report->revision.epoch--;
    answer->state->revision = &report->revision;
    answer->state->escrow = meta->rotation ? meta->rotation->escrow : message_bytes(NULL, 0);
}

static bool shows_prepared(const struct request *request, const struct facts *seen)
{
    return seen && seen->phase == CHANGE_PREPARED && request->by_owner;
}

static bool knows_label(const struct request *request, const struct facts *seen)
{
    return same_bytes(request->message->get_status->known_label, seen->stored.label_hash,
                      SHA256_BYTES);
}

status check_status(struct request *request, size_t *reply_bytes)
{
    const struct facts *seen = request_facts(request);
    if (!shows_prepared(request, seen) || facts_damaged(seen))
        TRY(require_sound(request, seen));
    const Ismr__Meta *meta = seen->stored.meta;
    *reply_bytes = meta ? ismr__state__get_packed_size(meta->state) + meta->confirmation.len -
                              (knows_label(request, seen) ? meta->state->label.len : 0)
                        : 0;
    return OK;
}

static status settle_memory(struct request *request)
{
    return memory_settle_replacement(request->memory, &request->error);
}

void serve_status(struct request *request)
{
    const struct facts *seen = &request->memory->seen;
    /* An owner who finds a replacement committed takes the slots before it for erased. */
    if (seen->unsettled && request->by_owner) {
        request->alter = settle_memory;
        scheduler_submit(request);
        return;
    }
    bool prepared = shows_prepared(request, seen);
    Ismr__Status answer = ISMR__STATUS__INIT;
    Ismr__Settings settings;
    Ismr__State state;
    struct rotation_report rotation;
    if (seen->stored.meta) {
        settings = *seen->stored.meta->settings;
        settings.voprf_key = message_bytes(NULL, 0);
        state = *seen->stored.meta->state;
        answer.label_is_known = knows_label(request, seen);
        if (answer.label_is_known)
            state.label = message_bytes(NULL, 0);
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
        if (seen->stored.meta && seen->need_update)
            describe_rotation(request, &rotation, &answer);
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

void read_later(struct request *request, size_t size, status (*read)(struct request *request))
{
    status result = request_make_data(request, size);
    if (result != OK) {
        request_finish(request, result);
        return;
    }
    request->contents = contents_hold(request->memory->seen.stored.contents);
    request->generation = request->memory->seen.stored.meta->generation;
    request_compute(request, request->memory->registry->work, WORK_READ, read);
}

status read_result(struct request *request, status result)
{
    if (result == ERR_NOT_FOUND)
        request->code = ISMR__CODE__CODE_CONFLICT;
    return result;
}

static status read_slots(struct request *request)
{
    const Ismr__Read *read = request->message->read;
    TRY(read_result(request, contents_read(request->contents, read->at, read->first, read->count,
                                           request->data, &request->error)));
    if (!read->hash)
        return OK;
    uint8_t hash[SHA256_BYTES];
    sha256(hash, request->data, request->size);
    free(request->data);
    TRY(request_make_data(request, sizeof hash));
    memcpy(request->data, hash, sizeof hash);
    return OK;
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
    size_t slot_bytes = request->memory->seen.stored.meta->settings->slot_bytes;
    read_later(request, request->message->read->count * slot_bytes, read_slots);
}

status check_digest(struct request *request, size_t *reply_bytes)
{
    *reply_bytes = DIGEST_BYTES;
    return require_updated(request, request_facts(request), request->message->digest->at);
}

static status compute_digest(struct request *request)
{
    return read_result(request, contents_digest(request->contents, request->message->digest->at,
                                                request->data, &request->error));
}

void serve_digest(struct request *request)
{
    read_later(request, DIGEST_BYTES, compute_digest);
}
