#include "daemon/encryption/ue_server.h"

#include "common/base/clock.h"
#include "common/base/scope.h"
#include "common/ue/ue.h"
#include "daemon/base/log.h"
#include "daemon/encryption/converter.h"
#include "daemon/memory/change.h"
#include "daemon/memory/load.h"
#include "daemon/memory/scheduler.h"
#include "daemon/memory/validate.h"

static void converter_release(struct converter **converter)
{
    if (*converter)
        (*converter)->free(*converter);
}

/* Whether the memory's latest rotation, finished or not, is the converter's. */
static bool has_taken(const Ismr__Meta *meta, const struct converter *converter)
{
    return meta->update &&
           same_bytes(meta->update->token_hash, converter->token_hash, TOKEN_HASH_BYTES);
}

static void set_need_update(struct facts *now)
{
    if (!now->need_update)
        now->update_started = (uint64_t)time(NULL);
    now->need_update = true;
}

/* Hands `*converter` over to storage. */
static status begin(struct memory *memory, struct converter **converter, ProtobufCBinaryData escrow,
                    struct error *error)
{
    struct converter *given = *converter;
    *converter = NULL;
    TRY(storage_begin_rotation(&memory->now.stored, given, escrow, error));
    set_need_update(&memory->now);
    return OK;
}

static status save_and_begin(struct request *request, const Ismr__TokenRecord *record,
                             struct converter **converter)
{
    struct memory *memory = request->memory;
    status result = storage_save_token(memory->storage, record, &request->error);
    if (result == OK)
        result = begin(memory, converter, record->escrow, &request->error);
    struct error ignored;
    if (result != OK && !memory->now.need_update)
        ignore(storage_erase_token(memory->storage, &ignored));
    return result;
}

status ue_ask_update(struct request *request)
{
    struct memory *memory = request->memory;
    struct facts *now = &memory->now;
    const Ismr__AskUpdate *ask = request->message->ask_update;
    TRY(require_sound(request, now));
    if (!ask->at)
        return REFUSE(request, INVALID, "the request names no revision");
    TRY(validate_label(request, ask->escrow));
    const Ismr__Meta *meta = now->stored.meta;
    SCOPED(converter_release) struct converter *converter = NULL;
    Ismr__TokenRecord record = ISMR__TOKEN_RECORD__INIT;
    record.token = ask->token;
    record.escrow = ask->escrow;
    record.discards = ask->discards;
    TRY(converter_make(&converter, meta, &record, &request->error));

    bool of_last_epoch = meta->state->revision->epoch == ask->at->epoch + 1;
    if (of_last_epoch && has_taken(meta, converter)) {
        bool lost = meta->rotation && !contents_progress(now->stored.contents).has_converter;
        return lost ? save_and_begin(request, &record, &converter) : OK;
    }
    if (of_last_epoch && now->need_update)
        return REFUSE(request, CONFLICT, "the daemon is rotating this epoch with another token");
    TRY(require_updated(request, now, ask->at));
    if (ask->at->epoch >= ue_scheme_by_id(meta->settings->ue_scheme)->last_epoch)
        return REFUSE(request, LIMIT,
                      "the store is at its scheme's last epoch; copy its data to a new store");

    TRY(change_discard(memory, &request->error));
    TRY(require_sound(request, now));
    TRY(save_and_begin(request, &record, &converter));
    log_line("memory %s: rotating from epoch %llu", memory->name,
             (unsigned long long)ask->at->epoch);
    return OK;
}

static status load_converter(struct memory *memory, Ismr__TokenRecord **record,
                             struct converter **converter, struct error *error)
{
    const Ismr__Meta *meta = memory->now.stored.meta;
    TRY(storage_load_token(memory->storage, record, error));
    TRY(converter_make(converter, meta, *record, error));
    if (meta->rotation && !has_taken(meta, *converter))
        return FAIL(error, ERR_CORRUPT, "its token is that of another rotation");
    return OK;
}

static status resume(struct memory *memory, struct error *error)
{
    SCOPED(message_release) Ismr__TokenRecord *record = NULL;
    SCOPED(converter_release) struct converter *converter = NULL;
    status result = load_converter(memory, &record, &converter, error);
    if (result == OK) {
        TRY(begin(memory, &converter, record->escrow, error));
        log_line("memory %s: resuming its rotation", memory->name);
        return OK;
    }
    if (result == ERR_CORRUPT)
        log_line("memory %s: %s; its rotation waits for the owner to run it again", memory->name,
                 error->message);
    else if (result != ERR_NOT_FOUND)
        return result;
    if (memory->now.stored.meta->rotation)
        set_need_update(&memory->now);
    return storage_erase_token(memory->storage, error);
}

void ue_resume(struct registry *registry)
{
    struct memory *memory;
    LIST_FOREACH (memory, &registry->list, in_list) {
        struct error error;
        if (!memory->now.stored.meta || memory->now.unusable)
            continue;
        status result = ERR_UNAVAILABLE;
        for (unsigned tries = 0; result == ERR_UNAVAILABLE && tries < LOAD_TRIES; tries++)
            result = resume(memory, &error);
        load_conclude(memory, result, &error);
        if (registry->options->nats && memory->now.need_update)
            memory->leases_end_ms = clock_ms() + LEASE_AND_MARGIN_MS;
        scheduler_resume(memory);
    }
}
