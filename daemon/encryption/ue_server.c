#include "daemon/encryption/ue_server.h"

#include <sodium.h>

#include "common/base/scope.h"
#include "common/ue/ue.h"
#include "daemon/base/log.h"
#include "daemon/encryption/rotation.h"
#include "daemon/memory/change.h"
#include "daemon/memory/files.h"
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
    record.format = DISK_FORMAT;
    record.instance = memory->now.meta->instance;
    record.token = request->message->ask_update->token;
    record.escrow = request->message->ask_update->escrow;

    SCOPED(buffer_free) struct buffer packed = {0};
    TRY(message_pack(&record.base, &packed, error));
    TRY(message_unpack(&ismr__token_record__descriptor, packed.data, packed.size, &copy, error));
    if (rotation_attach(memory, copy, error) != OK) {
        message_free(copy);
        return error->status;
    }
    /* Whatever is there was left by a rotation of other slots, perhaps with this same token. */
    TRY(memory_remove_volume(memory, ROTATION_FILE, error));
    TRY(rotation_open(memory, error));
    char path[PATH_MAX];
    TRY(memory_path(memory, TOKEN_FILE, path, error));
    return record_write(path, &record.base, FILE_SECRET, error);
}

static bool was_rotated_by(const Ismr__Meta *meta, const Ismr__Revision *from, const uint8_t *hash)
{
    return meta->update && same_bytes(meta->update->token_hash, hash, 32) &&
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
    TRY(check_token(now->meta, ask->token, &request->error));

    uint8_t hash[sizeof now->token_hash];
    crypto_generichash(hash, sizeof hash, ask->token.data, ask->token.len, NULL, 0);
    if (was_rotated_by(now->meta, ask->at, hash))
        return OK;
    TRY(require_revision(request, now->meta, ask->at));
    if (now->need_update && sodium_memcmp(hash, now->token_hash, sizeof hash) != 0)
        return REFUSE(request, CONFLICT, "the daemon is rotating this epoch with another token");
    if (now->need_update) {
        now->stall[0] = '\0';
        return OK;
    }
    if (ask->at->epoch >= ue_scheme_by_id(now->meta->settings->ue_scheme)->last_epoch)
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
    const Ismr__Meta *meta = memory->now.meta;
    char path[PATH_MAX];
    SCOPED(message_release) Ismr__TokenRecord *record = NULL;
    TRY(memory_path(memory, TOKEN_FILE, path, error));
    status result =
        record_read(path, &ismr__token_record__descriptor, 2 * MAX_LABEL_BYTES, &record, error);
    if (result == OK && same_bytes(record->instance, meta->instance.data, meta->instance.len)) {
        TRY(check_token(meta, record->token, error));
        TRY(rotation_attach(memory, record, error));
        record = NULL;
        log_line("memory %s: resuming its rotation", memory->name);
        return OK;
    }
    if (result == ERR_CORRUPT)
        log_line("memory %s: %s; its rotation waits for the owner to run it again", memory->name,
                 error->message);
    else if (result != OK && result != ERR_NOT_FOUND)
        return result;
    return memory_end_update(memory, error);
}

void ue_resume(struct registry *registry)
{
    struct memory *memory;
    LIST_FOREACH (memory, &registry->list, in_list) {
        struct error error;
        if (!memory->now.meta || memory->now.unusable)
            continue;
        status result = ERR_UNAVAILABLE;
        for (unsigned tries = 0; result == ERR_UNAVAILABLE && tries < LOAD_TRIES; tries++) {
            /* The last try may have removed a token, and failed to sync its directory. */
            result = tries > 0 ? memory_sync(memory, &error) : OK;
            if (result == OK)
                result = resume(memory, &error);
        }
        if (result != OK) {
            memory->now.unusable = true;
            log_line("memory %s is out of service: %s", memory->name, error.message);
        }
        memory_publish(memory);
        scheduler_advance(memory);
    }
}
