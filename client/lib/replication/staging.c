#include "client/lib/replication/staging.h"

#include <sodium.h>

#include "client/lib/home/escrow.h"
#include "common/base/scope.h"
#include "common/net/message.h"

#define WRITE_BYTES (2 * MIB)
#define ABORT_WAIT_MS 100

void staging_open(struct staging *staging, const struct replicas *replicas, uint32_t slot_bytes)
{
    staging->replicas = replicas;
    staging->slot_bytes = slot_bytes;
    randombytes_buf(staging->id, ID_BYTES);
}

status staging_begin(struct staging *staging, uint32_t daemons, Ismr__Revision *at, bool replace,
                     struct error *error)
{
    const struct record *record = staging->replicas->record;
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
    body.removes = staging->removes;
    body.replace = replace ? &settings : NULL;
    if (replace && record->recovery.set)
        body.recovery_key = message_bytes(record->recovery.access_key, KEY_BYTES);
    Ismr__Request request = replicas_request(staging->replicas, ISMR__REQUEST__BODY_BEGIN);
    request.begin = &body;

    uint32_t begun;
    status result = replicas_ask(staging->replicas, daemons, &request, &begun, error);
    staging->begun |= begun;
    return result;
}

/* Waits for a daemon's oldest Write in the window. `*place` is the round that then has room. */
static status retire_oldest(struct staging *staging, unsigned daemon, struct round **place,
                            struct error *error)
{
    *place = &staging->writes[staging->write_count[daemon]++ % STAGING_WINDOW];
    TRY(round_await(*place, bit(daemon), error));
    return round_result(*place, bit(daemon), error);
}

static status send_write(struct staging *staging, uint32_t daemons, Ismr__Write *body,
                         struct error *error)
{
    const struct replicas *replicas = staging->replicas;
    Ismr__Request request = replicas_request(replicas, ISMR__REQUEST__BODY_WRITE);
    request.write = body;
    body->change = message_bytes(staging->id, ID_BYTES);
    FOR_PEERS (daemon, daemons) {
        struct round *round;
        TRY(retire_oldest(staging, daemon, &round, error));
        if (!round->peers)
            TRY(round_open(round, replicas->peers, 0, NULL, NULL, error));
        /* A retry would be of no use: a daemon that refuses a Write spoils the whole change. */
        round_send_once(round, daemon, &request);
    }
    return OK;
}

status staging_write(struct staging *staging, uint32_t daemons, uint64_t first,
                     const uint8_t *slots, size_t count, struct error *error)
{
    /* Each daemon has its own copy of what is in flight, so with many the Writes are smaller. */
    size_t bytes = WRITE_BYTES / divide_up(staging->replicas->count, 4);
    size_t most = max64(1, bytes / staging->slot_bytes);
    Ismr__Write body = ISMR__WRITE__INIT;
    for (size_t done = 0; done < count; done += most) {
        body.first = first + done;
        body.slots = message_bytes(slots + done * staging->slot_bytes,
                                   min64(most, count - done) * staging->slot_bytes);
        TRY(send_write(staging, daemons, &body, error));
    }
    return peers_wait(staging->replicas->peers, 0, error);
}

status staging_zero(struct staging *staging, const struct buffer *discards, struct error *error)
{
    Ismr__Write body = ISMR__WRITE__INIT;
    body.discards = message_bytes(discards->data, discards->size);
    return send_write(staging, staging->begun, &body, error);
}

status staging_prepare(struct staging *staging, const struct snapshot *snapshot,
                       struct error *error)
{
    const struct replicas *replicas = staging->replicas;
    struct round *freed;
    FOR_PEERS (daemon, replicas->all)
        for (size_t i = 0; i < STAGING_WINDOW; i++)
            TRY(retire_oldest(staging, daemon, &freed, error));

    SCOPED(buffer_free) struct buffer escrow = {0};
    if (snapshot->version > 0)
        TRY(escrow_seal(replicas->record, snapshot, &escrow, error));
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
    return replicas_ask(replicas, staging->begun, &request, NULL, error);
}

status staging_send_commit(const struct replicas *replicas, uint32_t daemons,
                           const uint8_t head[ID_BYTES], ProtobufCBinaryData confirmation,
                           uint32_t *done, struct error *error)
{
    Ismr__Commit body = ISMR__COMMIT__INIT;
    body.change = message_bytes(head, ID_BYTES);
    body.confirmation = confirmation;
    Ismr__Request request = replicas_request(replicas, ISMR__REQUEST__BODY_COMMIT);
    request.commit = &body;
    return replicas_ask(replicas, daemons, &request, done, error);
}

status staging_commit(struct staging *staging, uint32_t *committed, struct error *error)
{
    uint32_t daemons = staging->begun;
    staging->begun = 0;
    return staging_send_commit(staging->replicas, daemons, staging->id, (ProtobufCBinaryData){0},
                               committed, error);
}

/* Abort only frees the daemons' space early, as the next Begin would. So its failure is ignored. */
static void abandon(struct staging *staging)
{
    Ismr__Abort body = ISMR__ABORT__INIT;
    body.change = message_bytes(staging->id, ID_BYTES);
    Ismr__Request request = replicas_request(staging->replicas, ISMR__REQUEST__BODY_ABORT);
    request.abort = &body;
    SCOPED(round_end) struct round round = {0};
    struct error ignored;
    if (round_broadcast(&round, staging->replicas->peers, staging->begun, &request, &ignored) != OK)
        return;
    FOR_PEERS (daemon, staging->begun)
        if (round_pending(&round) & bit(daemon))
            ignore(round_poll(&round, ABORT_WAIT_MS, &ignored));
}

void staging_close(struct staging *staging)
{
    for (size_t i = 0; i < STAGING_WINDOW; i++)
        round_end(&staging->writes[i]);
    if (staging->begun)
        abandon(staging);
    *staging = (struct staging){0};
}

status staging_renew_escrow(const struct replicas *replicas, uint32_t daemons, struct error *error)
{
    SCOPED(staging_close) struct staging staging = {0};
    Ismr__Revision at = replicas_revision(replicas, true);
    staging_open(&staging, replicas, replicas->record->now.slot_bytes);
    TRY(staging_begin(&staging, daemons, &at, false, error));
    TRY(staging_prepare(&staging, &replicas->record->now, error));
    return staging_commit(&staging, NULL, error);
}
