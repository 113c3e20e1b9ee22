#include "daemon/memory/change.h"

#include "daemon/base/log.h"
#include "daemon/memory/declared.h"
#include "daemon/memory/registry.h"
#include "daemon/memory/validate.h"

#define CONFIRMATION_BYTES 64
#define REWRITTEN_BYTES (64 * MIB)
#define MOST_DISCARDED ((uint64_t)1 << 60)

status change_discard(struct memory *memory, struct error *error)
{
    struct facts *now = &memory->now;
    bool prepared = now->phase == CHANGE_PREPARED, replaces = storage_replacement(memory->storage);
    status result = storage_abort(memory->storage, &now->stored, error);
    /* After a failure, a change in place is still prepared. A replacement may be half removed, so
     * it is forgotten, but the failure is reported because it could be back after a restart. */
    if (result != OK && prepared && !replaces)
        return result;
    now->phase = CHANGE_NONE;
    now->change_bytes = 0;
    return prepared ? result : OK;
}

static status erase_if_empty(struct memory *memory, struct error *error)
{
    const struct facts *now = &memory->now;
    return now->present && !now->stored.contents && !now->unusable ? memory_erase(memory, error)
                                                                   : OK;
}

void change_abandon(struct memory *memory)
{
    struct error error;
    if (change_discard(memory, &error) != OK || erase_if_empty(memory, &error) != OK)
        log_line("memory %s: %s", memory->name, error.message);
}

static status make_memory(struct request *request)
{
    struct memory *memory = request->memory;
    ProtobufCBinaryData recovery_key = request->message->begin->recovery_key;
    struct access access = memory->now.access;
    if (memory->now.ownerless)
        TRY(memory_erase(memory, &request->error));
    if (!memory->now.present) {
        memcpy(access.owner, request->caller->key, KEY_BYTES);
        memcpy(access.sponsor, request->caller->key, KEY_BYTES);
    }
    /* Replacing a damaged memory repairs it rather than making a new one, so it keeps its recovery
     * key. */
    if (!memory->now.unusable) {
        access.has_recovery_key = recovery_key.len > 0;
        if (access.has_recovery_key)
            memcpy(access.recovery_key, recovery_key.data, KEY_BYTES);
    }
    return memory_set_access(memory, &access, &request->error);
}

static status begin_in_storage(struct request *request)
{
    struct memory *memory = request->memory;
    const Ismr__Begin *begin = request->message->begin;
    /* Discarding the last change may have found the index damaged, and succeeds all the same. */
    if (!begin->replace)
        TRY(require_sound(request, &memory->now));
    else if (memory->now.ownerless || !memory->now.stored.contents)
        TRY(make_memory(request));
    return storage_begin(memory->storage, begin->replace, begin->removes, &request->error);
}

status change_begin(struct request *request)
{
    struct memory *memory = request->memory;
    struct facts *now = &memory->now;
    const Ismr__Begin *begin = request->message->begin;
    TRY(validate_change_id(request, begin->change));
    TRY(validate_key(request, begin->recovery_key));
    if (begin->replace)
        TRY(validate_settings(request, begin->replace));
    if (begin->at || !begin->replace)
        TRY(require_serving(request, now, begin->at));
    if (begin->yields && now->phase == CHANGE_PREPARED)
        return REFUSE(request, CONFLICT, "another change is prepared");

    if (now->present)
        TRY(change_discard(memory, &request->error));
    status result = begin_in_storage(request);
    if (result != OK) {
        change_abandon(memory);
        return result;
    }
    now->phase = CHANGE_OPEN;
    memcpy(now->change, begin->change.data, ID_BYTES);
    return OK;
}

static size_t slot_bytes_of_change(const struct memory *memory)
{
    const Ismr__Settings *replacement = storage_replacement(memory->storage);
    return (replacement ? replacement : memory->now.stored.meta->settings)->slot_bytes;
}

static bool is_current(const struct memory *memory, ProtobufCBinaryData change, enum phase phase)
{
    return memory->now.phase == phase && same_bytes(change, memory->now.change, ID_BYTES);
}

static status require_open(struct request *request, ProtobufCBinaryData change)
{
    TRY(validate_change_id(request, change));
    if (is_current(request->memory, change, CHANGE_OPEN))
        return OK;
    if (request->memory->now.need_update)
        return require_updated(request, &request->memory->now, NULL);
    return REFUSE(request, CONFLICT,
                  "the change is not open: it failed, or another took its place");
}

static status require_room(struct request *request, uint64_t first, uint64_t count,
                           size_t slot_bytes)
{
    const struct memory *memory = request->memory;
    uint64_t most = memory->quota_bytes / slot_bytes;
    /* A run that is written again takes room again, until the change ends. */
    if (first <= most && count <= most - first &&
        storage_written_bytes(memory->storage) <= 2 * memory->quota_bytes + REWRITTEN_BYTES)
        return OK;
    return REFUSE(request, LIMIT,
                  "this client may store %llu bytes on the daemon (--max-bytes), and this would "
                  "take more",
                  (unsigned long long)request->memory->registry->options->max_bytes);
}

static status discard_slots(struct request *request)
{
    ProtobufCBinaryData discards = request->message->write->discards;
    for (struct reader list = {discards.data, discards.len, false}; list.size > 0;) {
        uint64_t first = reader_varint(&list), count = reader_varint(&list);
        if (list.failed || first > MOST_DISCARDED || count > MOST_DISCARDED)
            return REFUSE(request, INVALID, "a discard is a first slot and a length");
        TRY(require_room(request, 0, 0, 1));
        TRY(storage_write(request->memory->storage, first, count, NULL, &request->error));
    }
    return OK;
}

static status write_slots(struct request *request)
{
    struct memory *memory = request->memory;
    const Ismr__Write *write = request->message->write;
    size_t slot_bytes = slot_bytes_of_change(memory), count = write->slots.len / slot_bytes;
    if (write->slots.len % slot_bytes != 0)
        return REFUSE(request, INVALID, "a write is a whole number of slots of %zu bytes",
                      slot_bytes);
    TRY(require_room(request, write->first, count, slot_bytes));
    TRY(discard_slots(request));
    if (count == 0)
        return OK;
    memory->now.change_bytes = max64(memory->now.change_bytes, (write->first + count) * slot_bytes);
    return storage_write(memory->storage, write->first, count, write->slots.data, &request->error);
}

/* `*culprit` ends as the request that holds the error, if there is one. */
static status write_batch(struct memory *memory, struct request **culprit)
{
    struct request *request;
    TAILQ_FOREACH (request, &memory->batch, link)
        TRY(write_slots(*culprit = request));
    return OK;
}

status change_write(struct request *request)
{
    struct memory *memory = request->memory;
    struct request *culprit = request, *other;
    status result = require_open(request, request->message->write->change);
    if (result == OK && (result = write_batch(memory, &culprit)) != OK)
        change_abandon(memory);
    request_settle(culprit, result);
    TAILQ_FOREACH (other, &memory->batch, link)
        if (result != OK && other != culprit) {
            other->code = culprit->code;
            other->error = culprit->error;
        }
    return result;
}

static bool is_update(const Ismr__Revision *from, const Ismr__Revision *to)
{
    return to->epoch == from->epoch && to->version > from->version;
}

/* In place, a table keeps its size, and its revision or goes to a later version. Only a repair,
 * which goes to or from version 0, is free of that. */
static status check_in_place(struct request *request, const Ismr__State *next)
{
    const Ismr__Meta *meta = request->memory->now.stored.meta;
    const Ismr__State *state = meta->state;
    if (request->memory->now.need_update && next->revision->epoch != state->revision->epoch)
        return REFUSE(request, INVALID, "a change during a rotation is of the new epoch");
    if (meta->settings->kind == ISMR__KIND__KIND_TABLE && state->revision->version != 0 &&
        next->revision->version != 0 &&
        (state->slots != next->slots || !(same_revision(state->revision, next->revision) ||
                                          is_update(state->revision, next->revision))))
        return REFUSE(request, INVALID,
                      "in place, a table keeps its size and never goes back; publish it again");
    return OK;
}

/* Checks the packing that the memory will have after the change. */
static status check_packing(struct request *request)
{
    const struct memory *memory = request->memory;
    const Ismr__Prepare *prepare = request->message->prepare;
    const Ismr__Settings *replacement = storage_replacement(memory->storage);
    const Ismr__Packing *named = prepare->packing;
    const Ismr__Packing *packing = replacement ? named : memory->now.stored.meta->packing;
    if (named &&
        (!packing || named->pir_scheme != packing->pir_scheme || named->batch != packing->batch))
        return REFUSE(request, INVALID, "only a replacement can alter a table's packing");
    if (!packing)
        return OK;
    if (replacement && replacement->kind != ISMR__KIND__KIND_TABLE)
        return REFUSE(request, INVALID, "only a table keeps a packing");

    const struct pir_scheme *scheme;
    struct pir_shape shape;
    TRY(declared_shape(packing, slot_bytes_of_change(memory), prepare->next->slots, &scheme, &shape,
                       &request->error));
    size_t bytes = scheme->packing->bytes(&shape);
    if (shape.rows * shape.row_bytes + bytes > memory->quota_bytes)
        return REFUSE(request, LIMIT,
                      "this client may store %llu bytes on the daemon (--max-bytes), and the "
                      "table's packing of %zu bytes would take it over that",
                      (unsigned long long)memory->registry->options->max_bytes, bytes);
    return OK;
}

status change_prepare(struct request *request)
{
    struct memory *memory = request->memory;
    const Ismr__Prepare *prepare = request->message->prepare;
    TRY(require_open(request, prepare->change));
    TRY(validate_state(request, prepare->next));
    size_t slot_bytes = slot_bytes_of_change(memory);
    TRY(require_room(request, 0, prepare->next->slots, slot_bytes));

    status result =
        storage_replacement(memory->storage) ? OK : check_in_place(request, prepare->next);
    if (result == OK)
        result = check_packing(request);
    if (result == OK)
        result = storage_prepare(memory->storage, &memory->now.stored, memory->now.change,
                                 prepare->next, prepare->packing, &request->error);
    if (result != OK) {
        change_abandon(memory);
        return result;
    }
    memory->now.phase = CHANGE_PREPARED;
    memory->now.change_bytes = prepare->next->slots * slot_bytes;
    return OK;
}

/* A confirmation names the table's head rather than its latest change, because a repair is a later
 * change that leaves the head and the content as they were. */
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
    if (!now->stored.meta ||
        !same_bytes(now->stored.meta->state->revision->head, commit->change.data, ID_BYTES))
        return REFUSE(request, CONFLICT, "the daemon does not serve the version that is confirmed");
    if (now->stored.meta->settings->kind != ISMR__KIND__KIND_TABLE)
        return REFUSE(request, INVALID, "only a table takes a confirmation");
    TRY(memory_settle_replacement(memory, error));
    if (same_bytes(now->stored.meta->confirmation, commit->confirmation.data, CONFIRMATION_BYTES))
        return OK;
    return storage_confirm(&now->stored, commit->confirmation, error);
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
        if (!now->stored.meta || !same_bytes(change, now->stored.meta->change.data, ID_BYTES))
            return REFUSE(request, CONFLICT, "the daemon has not prepared that change");
        return memory_settle_replacement(memory, error);
    }

    bool replaces = storage_replacement(memory->storage);
    TRY(storage_commit(memory->storage, &now->stored, error));
    now->phase = CHANGE_NONE;
    now->change_bytes = 0;
    if (!replaces)
        return OK;
    /* If a crash leaves a token behind here, it does no harm: it is bound to the old slots. */
    now->need_update = now->unusable = now->cramped = false;
    now->unsettled = true;
    return memory_settle_replacement(memory, error);
}

status change_abort(struct request *request)
{
    struct memory *memory = request->memory;
    ProtobufCBinaryData change = request->message->abort->change;
    TRY(validate_change_id(request, change));
    if (memory->now.phase == CHANGE_NONE || !same_bytes(change, memory->now.change, ID_BYTES))
        return OK;
    TRY(change_discard(memory, &request->error));
    return erase_if_empty(memory, &request->error);
}
