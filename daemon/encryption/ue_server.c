#include "daemon/encryption/ue_server.h"

#include <sodium.h>

#include "common/base/scope.h"
#include "common/ue/ue.h"
#include "daemon/base/log.h"
#include "daemon/encryption/rotation.h"
#include "daemon/memory/change.h"
#include "daemon/memory/load.h"
#include "daemon/memory/scheduler.h"
#include "daemon/memory/validate.h"

static status check_token(const Ismr__Meta *meta, ProtobufCBinaryData token, struct error *error)
{
    const struct ue_scheme *scheme = ue_scheme_by_id(meta->settings->ue_scheme);
    size_t plain = meta->settings->plain_bytes;
    if (meta->settings->kind != ISMR__KIND__KIND_STORE || !scheme)
        return FAIL(error, ERR_INVALID, "only a store has a key to rotate");
    if (plain == 0 || plain > MAX_SLOT_BYTES || scheme->fit(plain) != plain ||
        scheme->cipher_bytes(plain) != meta->settings->slot_bytes)
        return FAIL(error, ERR_CORRUPT, "the store's settings are damaged; repair it");
    if (token.len != scheme->token_bytes)
        return FAIL(error, ERR_INVALID, "a token of %s has %zu bytes", scheme->name,
                    scheme->token_bytes);
    struct ue_state *state = NULL;
    TRY(scheme->open_token(&state, token.data, error));
    scheme->close(state);
    return OK;
}

static status start(struct request *request)
{
    struct memory *memory = request->memory;
    struct error *error = &request->error;
    Ismr__TokenRecord record = ISMR__TOKEN_RECORD__INIT, *copy = NULL;
    record.token = request->message->ask_update->token;
    record.escrow = request->message->ask_update->escrow;

    TRY(message_copy(&copy, &record.base, error));
    if (rotation_attach(memory, copy, error) != OK) {
        message_free(copy);
        return error->status;
    }
    /* A rewrite that is still on disk was made from other slots, though perhaps with this same
     * token, so it must not be resumed. */
    TRY(storage_discard_rewrite(memory->storage, error));
    TRY(rotation_open(memory, error));
    return storage_save_token(memory->storage, &memory->now.stored, &record, error);
}

static bool was_rotated_by(const Ismr__Meta *meta, const Ismr__Revision *from, const uint8_t *hash)
{
    return meta->update && same_bytes(meta->update->token_hash, hash, TOKEN_HASH_BYTES) &&
           meta->state->revision->epoch == from->epoch + 1;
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
    TRY(check_token(now->stored.meta, ask->token, &request->error));

    uint8_t hash[sizeof now->token_hash];
    crypto_generichash(hash, sizeof hash, ask->token.data, ask->token.len, NULL, 0);
    if (was_rotated_by(now->stored.meta, ask->at, hash))
        return OK;
    TRY(require_revision(request, now->stored.meta, ask->at));
    if (now->need_update && sodium_memcmp(hash, now->token_hash, sizeof hash) != 0)
        return REFUSE(request, CONFLICT, "the daemon is rotating this epoch with another token");
    if (now->need_update) {
        now->stall[0] = '\0';
        return OK;
    }
    if (ask->at->epoch >= ue_scheme_by_id(now->stored.meta->settings->ue_scheme)->last_epoch)
        return REFUSE(request, LIMIT,
                      "the store is at its scheme's last epoch; copy its data to a new store");

    TRY(change_discard(memory, &request->error));
    TRY(require_sound(request, now));
    status result = start(request);
    struct error ignored;
    if (result != OK)
        ignore(memory_end_update(memory, &ignored));
    else
        log_line("memory %s: rotating from epoch %llu", memory->name,
                 (unsigned long long)ask->at->epoch);
    return result;
}

static status resume(struct memory *memory, struct error *error)
{
    SCOPED(message_release) Ismr__TokenRecord *record = NULL;
    status result = storage_load_token(memory->storage, &memory->now.stored, &record, error);
    if (result == OK) {
        TRY(check_token(memory->now.stored.meta, record->token, error));
        TRY(rotation_attach(memory, record, error));
        record = NULL;
        log_line("memory %s: resuming its rotation", memory->name);
        return OK;
    }
    if (result == ERR_CORRUPT)
        log_line("memory %s: %s; its rotation waits for the owner to run it again", memory->name,
                 error->message);
    else if (result != ERR_NOT_FOUND)
        return result;
    return memory_end_update(memory, error);
}

void ue_resume(struct registry *registry)
{
    struct memory *memory;
    LIST_FOREACH (memory, &registry->list, in_list) {
        struct error error;
        if (!memory->now.stored.meta || memory->now.unusable)
            continue;
        status result = ERR_UNAVAILABLE;
        for (unsigned tries = 0; result == ERR_UNAVAILABLE && tries < LOAD_TRIES; tries++) {
            /* The previous try may have removed a token, and then failed to make that durable. */
            result = tries > 0 ? storage_sync(memory->storage, &error) : OK;
            if (result == OK)
                result = resume(memory, &error);
        }
        load_conclude(memory, result, &error);
        scheduler_advance(memory);
    }
}
