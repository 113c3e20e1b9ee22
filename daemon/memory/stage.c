/* Write, Prepare and Commit. A change in place stages its runs in the memory's own file; one that
 * replaces the memory fills a draft, which Prepare and Commit each rename. */
#include "daemon/memory/change.h"

#include <errno.h>

#include "daemon/memory/files.h"
#include "daemon/memory/validate.h"

#define SHRINKING_RUNS 4
#define CONFIRMATION_BYTES 64

static struct volume *target(const struct memory *memory)
{
    return memory->draft ? memory->draft : memory->now.volume;
}

static struct layout target_layout(const struct memory *memory)
{
    const Ismr__Meta *meta = memory->draft ? memory->draft_meta : memory->now.meta;
    bool staged = !memory->draft;
    return layout_make(meta->settings->slot_bytes, meta->generation + staged, staged);
}

static bool is_current(const struct memory *memory, ProtobufCBinaryData change, enum phase phase)
{
    return memory->now.phase == phase && same_bytes(change, memory->now.change, ID_BYTES);
}

static status require_open(struct request *request, ProtobufCBinaryData change)
{
    const struct facts *now = &request->memory->now;
    TRY(validate_change_id(request, change));
    if (is_current(request->memory, change, CHANGE_OPEN))
        return OK;
    if (now->need_update)
        return require_serving(request, now, NULL);
    return REFUSE(request, CONFLICT,
                  "the change is not open: it failed, or another took its place");
}

static status require_room(struct request *request, uint64_t first, uint64_t count,
                           size_t slot_bytes)
{
    uint64_t most = request->memory->quota_bytes / slot_bytes;
    if (first <= most && count <= most - first)
        return OK;
    return REFUSE(request, LIMIT,
                  "this client may store %llu bytes on the daemon (--max-bytes), and this would "
                  "take more",
                  (unsigned long long)request->memory->registry->options->max_bytes);
}

static status write_batch(struct transaction *transaction, void *context, struct error *error)
{
    struct memory *memory = context;
    struct layout layout = target_layout(memory);
    const struct request *request;
    TAILQ_FOREACH (request, &memory->batch, link) {
        const Ismr__Write *write = request->message->write;
        TRY(runs_write(transaction, &layout, write->first, write->slots.data,
                       write->slots.len / layout.slot_bytes, error));
    }
    return OK;
}

static status check_write(struct request *request, const struct layout *layout)
{
    const Ismr__Write *write = request->message->write;
    if (write->slots.len % layout->slot_bytes != 0)
        return REFUSE(request, INVALID, "a write is a whole number of slots of %zu bytes",
                      layout->slot_bytes);
    return require_room(request, write->first, write->slots.len / layout->slot_bytes,
                        layout->slot_bytes);
}

static status put_meta(struct transaction *transaction, void *meta, struct error *error)
{
    return meta_put(transaction, meta, error);
}

static bool is_full(const struct error *error)
{
    return error->system == ENOSPC || error->system == EDQUOT;
}

/* `*culprit` starts as the batch's first request, and ends as the one that holds the error. */
static status write_all(struct memory *memory, struct request **culprit)
{
    struct request *first = *culprit;
    struct layout layout = target_layout(memory);
    uint64_t runs = 0;
    TAILQ_FOREACH (*culprit, &memory->batch, link) {
        const Ismr__Write *write = (*culprit)->message->write;
        TRY(check_write(*culprit, &layout));
        runs += write->slots.len / layout.run_bytes + 2;
        memory->now.change_bytes =
            max64(memory->now.change_bytes, write->first * layout.slot_bytes + write->slots.len);
    }
    *culprit = first;
    struct error *error = &first->error;
    uint64_t bytes = layout_disk_bytes(&layout, runs);
    status result = volume_alter(target(memory), bytes, write_batch, memory, error);
    if (result == OK || memory->draft || !is_full(error))
        return result;
    /* LMDB does not use again what the latest transaction freed, until another has passed. */
    TRY(volume_alter(target(memory), 2 * MAX_LABEL_BYTES, put_meta, memory->now.meta, error));
    return volume_alter(target(memory), bytes, write_batch, memory, error);
}

status change_write(struct request *request)
{
    struct memory *memory = request->memory;
    struct request *culprit = request, *other;
    status result = require_open(request, request->message->write->change);
    if (result == OK && (result = write_all(memory, &culprit)) != OK)
        change_abandon(memory);
    request_settle(culprit, result);
    TAILQ_FOREACH (other, &memory->batch, link)
        if (result != OK && other != culprit) {
            other->code = culprit->code;
            other->error = culprit->error;
        }
    return result;
}

struct step {
    struct layout layout;
    const Ismr__Meta *meta;
    uint64_t slots;
};

static status prepare_runs(struct transaction *transaction, void *context, struct error *error)
{
    const struct step *step = context;
    TRY(runs_trim(transaction, &step->layout, step->slots, error));
    return meta_put(transaction, step->meta, error);
}

static status commit_runs(struct transaction *transaction, void *context, struct error *error)
{
    const struct step *step = context;
    TRY(runs_commit(transaction, &step->layout, step->slots, error));
    return meta_put(transaction, step->meta, error);
}

/* Runs one transaction that stores `meta`, and on success gives a copy of that. */
static status take_step(struct memory *memory, transaction_body *body, const Ismr__Meta *meta,
                        uint64_t slots, Ismr__Meta **stored, struct error *error)
{
    Ismr__Meta *copy;
    struct step step = {target_layout(memory), meta, slots};
    uint64_t bytes = layout_disk_bytes(&step.layout, 1) + ismr__meta__get_packed_size(meta);
    TRY(meta_copy(&copy, meta, error));
    status result = volume_alter(target(memory), bytes, body, &step, error);
    if (result == OK)
        *stored = copy;
    else
        message_free(copy);
    return result;
}

static uint64_t epoch_started(const Ismr__Meta *earlier, const Ismr__State *next)
{
    bool same = earlier && earlier->state->revision->epoch == next->revision->epoch;
    return same ? earlier->epoch_started : (uint64_t)time(NULL);
}

static status prepare_draft(struct memory *memory, Ismr__State *next, struct error *error)
{
    Ismr__Meta *begun = memory->draft_meta, meta = *begun;
    meta.state = next;
    meta.epoch_started = epoch_started(memory->now.meta, next);
    TRY(take_step(memory, prepare_runs, &meta, next->slots, &memory->draft_meta, error));
    message_free(begun);

    char path[PATH_MAX];
    TRY(volume_sync(memory->draft, error));
    TRY(memory_path(memory, PREPARED_FILE, path, error));
    TRY(volume_rename(memory->draft, path, error));
    return memory_sync(memory, error);
}

/* The client will have decided by Commit, so the disk must not be full then. A memory that grows
 * also leaves room for the few runs that it takes to shrink it again. */
static status keep_room(struct memory *memory, const Ismr__Meta *meta, struct error *error)
{
    struct volume *volume = memory->now.volume;
    struct layout layout = target_layout(memory);
    uint64_t runs = meta->next->slots > meta->state->slots ? 1 + SHRINKING_RUNS : 1;
    uint64_t room = 128 * KIB + 2 * ismr__meta__get_packed_size(meta) + volume_bytes(volume) / 256 +
                    layout_disk_bytes(&layout, runs);
    status result = volume_reserve(volume, room, error);
    if (result == OK || !is_full(error))
        return result;
    uint64_t slack = volume_slack(volume);
    return slack >= room ? OK : volume_reserve(volume, room - slack, error);
}

static status prepare_in_place(struct request *request, Ismr__State *next)
{
    struct memory *memory = request->memory;
    Ismr__Meta meta = *memory->now.meta;
    const Ismr__State *state = meta.state;
    if (meta.settings->kind == ISMR__KIND__KIND_TABLE && state->revision->version != 0 &&
        next->revision->version != 0 &&
        (!same_revision(state->revision, next->revision) || state->slots != next->slots))
        return REFUSE(request, INVALID, "a published table takes no writes; publish it again");
    meta.prepared = message_bytes(memory->now.change, ID_BYTES);
    meta.next = next;

    TRY(keep_room(memory, &meta, &request->error));
    return take_step(memory, prepare_runs, &meta, next->slots, &memory->now.meta, &request->error);
}

status change_prepare(struct request *request)
{
    struct memory *memory = request->memory;
    const Ismr__Prepare *prepare = request->message->prepare;
    TRY(require_open(request, prepare->change));
    TRY(validate_state(request, prepare->next));
    size_t slot_bytes = target_layout(memory).slot_bytes;
    TRY(require_room(request, 0, prepare->next->slots, slot_bytes));

    status result = memory->draft ? prepare_draft(memory, prepare->next, &request->error)
                                  : prepare_in_place(request, prepare->next);
    if (result != OK) {
        change_abandon(memory);
        return result;
    }
    memory->now.phase = CHANGE_PREPARED;
    memory->now.change_bytes = prepare->next->slots * slot_bytes;
    return OK;
}

static status commit_draft(struct memory *memory, struct error *error)
{
    char path[PATH_MAX];
    TRY(memory_path(memory, DATA_FILE, path, error));
    TRY(volume_rename(memory->draft, path, error));
    memory->now.volume = memory->draft;
    memory->now.meta = memory->draft_meta;
    memory->now.unusable = false;
    memory->draft = NULL;
    memory->draft_meta = NULL;
    return OK;
}

static status commit_in_place(struct memory *memory, struct error *error)
{
    Ismr__Meta meta = *memory->now.meta;
    if (meta.next->revision->epoch != meta.state->revision->epoch)
        meta.update = NULL;
    if (!same_revision(meta.state->revision, meta.next->revision))
        meta.confirmation = message_bytes(NULL, 0);
    meta.epoch_started = epoch_started(&meta, meta.next);
    meta.generation++;
    meta.state = meta.next;
    meta.change = meta.prepared;
    meta.next = NULL;
    meta.prepared = message_bytes(NULL, 0);
    return take_step(memory, commit_runs, &meta, meta.state->slots, &memory->now.meta, error);
}

/* It goes by the head, because a repair is a later change that leaves the content as it was. */
static status keep_confirmation(struct request *request)
{
    struct memory *memory = request->memory;
    struct facts *now = &memory->now;
    struct error *error = &request->error;
    const Ismr__Commit *commit = request->message->commit;
    if (commit->confirmation.len != CONFIRMATION_BYTES)
        return REFUSE(request, INVALID, "a confirmation has %d bytes", CONFIRMATION_BYTES);
    if (facts_damaged(now))
        return require_sound(request, now);
    if (!now->meta || !same_bytes(now->meta->state->revision->head, commit->change.data, ID_BYTES))
        return REFUSE(request, CONFLICT, "the daemon does not serve the version that is confirmed");
    if (now->meta->settings->kind != ISMR__KIND__KIND_TABLE)
        return REFUSE(request, INVALID, "only a table takes a confirmation");
    TRY(memory_settle(memory, error));
    if (same_bytes(now->meta->confirmation, commit->confirmation.data, CONFIRMATION_BYTES))
        return OK;

    Ismr__Meta meta = *now->meta, *copy;
    meta.confirmation = commit->confirmation;
    TRY(meta_copy(&copy, &meta, error));
    status result =
        volume_alter(now->volume, ismr__meta__get_packed_size(copy), put_meta, copy, error);
    if (result == OK) {
        now->meta = copy;
        return OK;
    }
    message_free(copy);
    /* The publish succeeds without this write, so the file must stay durable. If LMDB fails to
     * write its header, it puts the earlier one back and does not sync that. */
    struct error ignored;
    ignore(volume_sync(now->volume, &ignored));
    return result;
}

status change_commit(struct request *request)
{
    struct memory *memory = request->memory;
    struct facts *now = &memory->now;
    struct error *error = &request->error;
    ProtobufCBinaryData change = request->message->commit->change;
    TRY(validate_change_id(request, change));
    if (request->message->commit->confirmation.len > 0)
        return keep_confirmation(request);
    if (!is_current(memory, change, CHANGE_PREPARED) || now->ownerless) {
        if (facts_damaged(now))
            return require_sound(request, now);
        if (!now->meta || !same_bytes(change, now->meta->change.data, ID_BYTES))
            return REFUSE(request, CONFLICT, "the daemon has not prepared that change");
        return memory_settle(memory, error);
    }

    bool replaces = memory->draft;
    TRY(replaces ? commit_draft(memory, error) : commit_in_place(memory, error));
    now->phase = CHANGE_NONE;
    now->change_bytes = 0;
    ignore(memory_remove_volume(memory, HINT_FILE, error));
    if (!replaces)
        return OK;
    /* A token outlives a crash here harmlessly: it names the file that it was meant for. */
    memory_stop_update(memory);
    now->unsettled = true;
    return memory_settle(memory, error);
}
