#include "client/lib/replication/staging.h"

#include <sodium.h>

#include "client/lib/home/escrow.h"
#include "common/base/scope.h"
#include "common/net/message.h"

#define WRITE_BYTES (2 * MIB)
#define ABORT_WAIT_MS 100

status staging_open(struct staging *staging, struct replicas *replicas, uint32_t slot_bytes,
                    struct error *error)
{
    staging->replicas = replicas;
    staging->slot_bytes = slot_bytes;
    randombytes_buf(staging->id, ID_BYTES);
    staging->calls = calloc((size_t)replicas->count * STAGING_WINDOW, sizeof *staging->calls);
    return staging->calls ? OK : FAIL_MEMORY(error);
}

status staging_begin(struct staging *staging, uint32_t daemons, Ismr__Revision *at, bool replace,
                     struct error *error)
{
    const struct record *record = &staging->replicas->record;
    Ismr__Settings settings = ISMR__SETTINGS__INIT;
    settings.slot_bytes = staging->slot_bytes;
    if (record->is_table) {
        settings.kind = ISMR__KIND__KIND_TABLE;
        settings.voprf_key =
            message_bytes(record->table.voprf_key, record->table.symmetric ? 32 : 0);
    } else {
        settings.kind = ISMR__KIND__KIND_STORE;
        settings.ue_scheme = record->store.scheme->id;
        settings.plain_bytes = record->store.plain_bytes;
    }

    Ismr__Begin body = ISMR__BEGIN__INIT;
    body.change = message_bytes(staging->id, ID_BYTES);
    body.at = at;
    body.replace = replace ? &settings : NULL;
    if (replace && record->recovery.set)
        body.recovery_key = message_bytes(record->recovery.access_key, KEY_BYTES);
    Ismr__Request request = replicas_request(staging->replicas, ISMR__REQUEST__BODY_BEGIN);
    request.begin = &body;

    uint32_t failed;
    status result = replicas_ask(staging->replicas, daemons, &request, &failed, error);
    staging->begun |= daemons & ~failed;
    return result;
}

static status settle(struct call *call, struct error *error)
{
    status result = call->owner || call->done ? call_wait(call, error) : OK;
    call_end(call);
    return result;
}

status staging_write(struct staging *staging, uint32_t daemons, uint64_t first,
                     const uint8_t *slots, size_t count, struct error *error)
{
    struct replicas *replicas = staging->replicas;
    /* Many daemons share the memory that one would have. */
    size_t bytes = WRITE_BYTES / divide_up(replicas->count, 4);
    size_t most = max64(1, bytes / staging->slot_bytes);
    Ismr__Write body = ISMR__WRITE__INIT;
    Ismr__Request request = replicas_request(replicas, ISMR__REQUEST__BODY_WRITE);
    request.write = &body;
    body.change = message_bytes(staging->id, ID_BYTES);

    for (size_t done = 0; done < count; done += most) {
        body.first = first + done;
        body.slots = message_bytes(slots + done * staging->slot_bytes,
                                   min64(most, count - done) * staging->slot_bytes);
        for (unsigned i = 0; i < replicas->count; i++) {
            if (!(daemons & bit(i)))
                continue;
            struct call *call =
                &staging->calls[i * STAGING_WINDOW + staging->next_call[i]++ % STAGING_WINDOW];
            TRY(settle(call, error));
            call_start(replicas->peers, i, &request, call);
        }
    }
    return peers_wait(replicas->peers, 0, error);
}

status staging_prepare(struct staging *staging, const struct snapshot *snapshot,
                       struct error *error)
{
    struct replicas *replicas = staging->replicas;
    for (unsigned i = 0; i < replicas->count; i++)
        for (size_t j = 0; j < STAGING_WINDOW; j++) /* oldest first, for the first cause */
            TRY(settle(
                &staging->calls[i * STAGING_WINDOW + (staging->next_call[i] + j) % STAGING_WINDOW],
                error));

    SCOPED(buffer_free) struct buffer escrow = {0};
    TRY(escrow_seal(&replicas->record, snapshot, &escrow, error));
    Ismr__Revision revision = replicas_revision(replicas, true);
    revision.version = snapshot->version;
    revision.head = message_bytes(snapshot->head, ID_BYTES);
    Ismr__State state = ISMR__STATE__INIT;
    state.revision = &revision;
    state.slots = snapshot->slots;
    state.label = message_bytes(snapshot->label.data, snapshot->label.size);
    state.escrow = message_bytes(escrow.data, escrow.size);

    Ismr__Prepare body = ISMR__PREPARE__INIT;
    body.change = message_bytes(staging->id, ID_BYTES);
    body.next = &state;
    Ismr__Request request = replicas_request(replicas, ISMR__REQUEST__BODY_PREPARE);
    request.prepare = &body;
    uint32_t failed;
    return replicas_ask(replicas, staging->begun, &request, &failed, error);
}

status staging_commit(struct staging *staging, uint32_t *committed, struct error *error)
{
    Ismr__Commit body = ISMR__COMMIT__INIT;
    body.change = message_bytes(staging->id, ID_BYTES);
    Ismr__Request request = replicas_request(staging->replicas, ISMR__REQUEST__BODY_COMMIT);
    request.commit = &body;
    uint32_t failed;
    status result = replicas_ask(staging->replicas, staging->begun, &request, &failed, error);
    *committed = staging->begun & ~failed;
    staging->begun = 0;
    return result;
}

status staging_confirm(struct replicas *replicas, uint32_t daemons, const uint8_t head[ID_BYTES],
                       ProtobufCBinaryData confirmation, struct error *error)
{
    Ismr__Commit body = ISMR__COMMIT__INIT;
    body.change = message_bytes(head, ID_BYTES);
    body.confirmation = confirmation;
    Ismr__Request request = replicas_request(replicas, ISMR__REQUEST__BODY_COMMIT);
    request.commit = &body;
    uint32_t failed;
    return replicas_ask(replicas, daemons, &request, &failed, error);
}

/* Only a courtesy, which frees the daemons' space early: the next Begin would do it too. */
static void abandon(struct staging *staging)
{
    struct replicas *replicas = staging->replicas;
    Ismr__Abort body = ISMR__ABORT__INIT;
    body.change = message_bytes(staging->id, ID_BYTES);
    Ismr__Request request = replicas_request(replicas, ISMR__REQUEST__BODY_ABORT);
    request.abort = &body;
    for (unsigned i = 0; i < replicas->count; i++)
        if (staging->begun & bit(i))
            call_start(replicas->peers, i, &request, &staging->calls[i]);
    for (unsigned i = 0; i < replicas->count; i++) {
        struct error ignored;
        if ((staging->begun & bit(i)) && !staging->calls[i].done)
            ignore(peers_wait(replicas->peers, ABORT_WAIT_MS, &ignored));
    }
    for (unsigned i = 0; i < replicas->count; i++)
        call_end(&staging->calls[i]);
}

void staging_close(struct staging *staging)
{
    if (!staging->calls)
        return;
    for (size_t i = 0; i < (size_t)staging->replicas->count * STAGING_WINDOW; i++)
        call_end(&staging->calls[i]);
    if (staging->begun)
        abandon(staging);
    free(staging->calls);
    *staging = (struct staging){0};
}

status staging_renew_escrow(struct replicas *replicas, uint32_t daemons, struct error *error)
{
    SCOPED(staging_close) struct staging staging = {0};
    Ismr__Revision at = replicas_revision(replicas, true);
    uint32_t committed;
    TRY(staging_open(&staging, replicas, replicas->record.now.slot_bytes, error));
    TRY(staging_begin(&staging, daemons, &at, false, error));
    TRY(staging_prepare(&staging, &replicas->record.now, error));
    return staging_commit(&staging, &committed, error);
}
