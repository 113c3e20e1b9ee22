#include "client/lib/replication/staging.h"

#include <sodium.h>

#include "client/lib/home/escrow.h"
#include "client/lib/replication/packing.h"
#include "common/base/scope.h"
#include "common/net/message.h"

#define WRITE_BYTES (2 * MIB)
/* Each daemon has its own copy of what its socket has yet to take. With many daemons this limit is
 * lower, and the Writes are smaller. */
#define QUEUED_BYTES (14 * MIB)
#define QUEUE_POLL_MS 2
#define WINDOW_REQUESTS 128
#define ABORT_WAIT_MS 100

/* The requests that have been sent without waiting. A daemon's go into the rounds in turn. */
struct window {
    struct round rounds[WINDOW_REQUESTS];
    struct lane {
        size_t sent, retired;
        uint64_t bytes; /* in flight */
        uint32_t sizes[WINDOW_REQUESTS];
        bool opening; /* the oldest is the Begin */
    } lanes[];
};

void staging_open(struct staging *staging, const struct replicas *replicas, uint32_t slot_bytes)
{
    staging->replicas = replicas;
    staging->slot_bytes = slot_bytes;
    randombytes_buf(staging->id, ID_BYTES);
}

static size_t share_of(const struct staging *staging, size_t bytes)
{
    return bytes / divide_up(staging->replicas->count, 4);
}

/* Goes on without the `failed` daemons of a round, or fails. */
static status drop(struct staging *staging, const struct round *round, uint32_t failed,
                   struct error *error)
{
    FOR_PEERS (daemon, failed & ~staging->dropped) {
        if (!staging->may_drop ||
            !staging->may_drop(staging->context, daemon, &round->calls[daemon].error))
            return round_result(round, bit(daemon), error);
        staging->begun &= ~bit(daemon);
        staging->dropped |= bit(daemon);
    }
    return OK;
}

/* A daemon at another revision may have another keyring's change, which no quorum may pass over.
 * One that yields has made no such claim yet. */
static status drop_unbegun(struct staging *staging, const struct round *round, uint32_t failed,
                           struct error *error)
{
    if (!staging->yields)
        TRY(round_result(round, failed & round->conflicted, error));
    return drop(staging, round, failed, error);
}

static struct round *oldest_round(const struct staging *staging, unsigned daemon)
{
    return &staging->window->rounds[staging->window->lanes[daemon].retired % WINDOW_REQUESTS];
}

static bool has_in_flight(const struct staging *staging, unsigned daemon)
{
    return staging->window && !(staging->dropped & bit(daemon)) &&
           staging->window->lanes[daemon].retired < staging->window->lanes[daemon].sent;
}

/* Waits for a daemon's oldest request in the window. */
static status retire_oldest(struct staging *staging, unsigned daemon, struct error *error)
{
    struct lane *lane = &staging->window->lanes[daemon];
    struct round *round = oldest_round(staging, daemon);
    struct round *commit = staging->replicas->commit;
    /* Where the last change's Commit has failed, that is why this one's Begin does. */
    if (lane->opening) {
        TRY(round_await(commit, bit(daemon), error));
        TRY(drop(staging, commit, commit->failed & bit(daemon), error));
    }
    TRY(round_await(round, bit(daemon), error));
    TRY((lane->opening ? drop_unbegun : drop)(
        staging, round, round->failed & bit(daemon) & ~staging->dropped, error));
    call_end(&round->calls[daemon]);
    lane->opening = false;
    lane->bytes -= lane->sizes[lane->retired++ % WINDOW_REQUESTS];
    return OK;
}

static status retire_all(struct staging *staging, uint32_t daemons, struct error *error)
{
    FOR_PEERS (daemon, daemons)
        while (has_in_flight(staging, daemon))
            TRY(retire_oldest(staging, daemon, error));
    return OK;
}

static status make_room(struct staging *staging, unsigned daemon, size_t size, struct error *error)
{
    const struct peers *peers = staging->replicas->peers;
    const struct lane *lane = &staging->window->lanes[daemon];
    while (has_in_flight(staging, daemon)) {
        struct round *oldest = oldest_round(staging, daemon);
        if (oldest->calls[daemon].done || lane->sent - lane->retired == WINDOW_REQUESTS ||
            lane->bytes + size > peers_window(peers, daemon))
            TRY(retire_oldest(staging, daemon, error));
        else if (peers_queued(peers, daemon) > share_of(staging, QUEUED_BYTES))
            TRY(round_poll(oldest, QUEUE_POLL_MS, error));
        else
            break;
    }
    return OK;
}

static status send_in_window(struct staging *staging, uint32_t daemons, Ismr__Request *request,
                             struct error *error)
{
    const struct replicas *replicas = staging->replicas;
    size_t size = ismr__request__get_packed_size(request);
    if (!staging->window)
        staging->window = calloc(1, sizeof(struct window) + replicas->count * sizeof(struct lane));
    if (!staging->window)
        return FAIL_MEMORY(error);
    FOR_PEERS (daemon, daemons) {
        TRY(make_room(staging, daemon, size, error));
        if (staging->dropped & bit(daemon))
            continue;
        struct lane *lane = &staging->window->lanes[daemon];
        struct round *round = &staging->window->rounds[lane->sent % WINDOW_REQUESTS];
        if (!round->peers)
            TRY(round_open(round, replicas->peers, 0, NULL, NULL, error));
        lane->opening |= request->body_case == ISMR__REQUEST__BODY_BEGIN;
        lane->bytes += lane->sizes[lane->sent++ % WINDOW_REQUESTS] = (uint32_t)size;
        /* A retry would be of no use: a daemon that refuses a Write spoils the whole change. */
        round_send_once(round, daemon, request);
        /* The daemon knows nothing of a request that could not be sent, and would prepare the
         * change without it. So that failure must come to light before Prepare goes out. */
        if (round->calls[daemon].done)
            TRY(retire_all(staging, bit(daemon), error));
    }
    return OK;
}

static Ismr__Begin begin_body(const struct staging *staging, Ismr__Revision *at)
{
    Ismr__Begin body = ISMR__BEGIN__INIT;
    body.change = message_bytes(staging->id, ID_BYTES);
    body.at = at;
    body.removes = staging->removes;
    body.yields = staging->yields;
    return body;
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

    Ismr__Begin body = begin_body(staging, at);
    body.replace = replace ? &settings : NULL;
    if (replace && record->recovery.set)
        body.recovery_key = message_bytes(record->recovery.access_key, KEY_BYTES);
    Ismr__Request request = replicas_request(staging->replicas, ISMR__REQUEST__BODY_BEGIN);
    request.begin = &body;

    SCOPED(round_end) struct round round = {0};
    TRY(round_broadcast(&round, staging->replicas->peers, daemons, &request, error));
    status result = round_await(&round, daemons, error);
    staging->begun |= round.answered;
    staging->emptied |= replace ? round.answered : 0;
    TRY(result);
    TRY(drop_unbegun(staging, &round, round.failed, error));
    /* A daemon that could not serve a table is sent none of its slots. */
    return staging->renews ? OK
                           : packing_declare(staging->replicas, round.answered, &record->now,
                                             &(Ismr__Packing){0}, error);
}

status staging_begin_at_once(struct staging *staging, uint32_t daemons, Ismr__Revision *at,
                             struct error *error)
{
    Ismr__Begin body = begin_body(staging, at);
    Ismr__Request request = replicas_request(staging->replicas, ISMR__REQUEST__BODY_BEGIN);
    request.begin = &body;
    staging->begun |= daemons;
    return send_in_window(staging, daemons, &request, error);
}

static status send_write(struct staging *staging, uint32_t daemons, Ismr__Write *body,
                         struct error *error)
{
    Ismr__Request request = replicas_request(staging->replicas, ISMR__REQUEST__BODY_WRITE);
    request.write = body;
    body->change = message_bytes(staging->id, ID_BYTES);
    return send_in_window(staging, daemons, &request, error);
}

status staging_write(struct staging *staging, uint32_t daemons, uint64_t first,
                     const uint8_t *slots, size_t count, struct error *error)
{
    size_t most = max64(1, share_of(staging, WRITE_BYTES) / staging->slot_bytes);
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

/* A daemon whose own slots are damaged cannot pack them. That must not keep a repair from mending
 * those that it can, so it fails only a change that has sent every slot. */
static status await_packing(struct staging *staging, struct error *error)
{
    SCOPED(round_end) struct round round = {0};
    TRY(packing_await(staging->replicas, staging->begun, message_bytes(staging->id, ID_BYTES),
                      &round, error));
    uint32_t failed = round.failed;
    FOR_PEERS (daemon, failed & ~staging->emptied)
        if (round.calls[daemon].code == ISMR__CODE__CODE_DAMAGED)
            failed &= ~bit(daemon);
    return drop(staging, &round, failed, error);
}

status staging_prepare(struct staging *staging, const struct snapshot *snapshot,
                       struct error *error)
{
    const struct replicas *replicas = staging->replicas;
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
    Ismr__Packing packing;
    TRY(packing_declare(replicas, staging->begun, snapshot, &packing, error));
    body.packing = packing.pir_scheme ? &packing : NULL;
    Ismr__Request request = replicas_request(replicas, ISMR__REQUEST__BODY_PREPARE);
    request.prepare = &body;

    /* This need not wait for the Writes, since a daemon that has refused one refuses it too. */
    SCOPED(round_end) struct round round = {0};
    TRY(round_broadcast(&round, replicas->peers, staging->begun, &request, error));
    TRY(retire_all(staging, staging->begun, error));
    TRY(round_await(&round, staging->begun, error));
    TRY(drop(staging, &round, round.failed, error));
    return body.packing ? await_packing(staging, error) : OK;
}

static Ismr__Request commit_request(const struct replicas *replicas, const uint8_t head[ID_BYTES],
                                    Ismr__Commit *body)
{
    Ismr__Request request = replicas_request(replicas, ISMR__REQUEST__BODY_COMMIT);
    body->change = message_bytes(head, ID_BYTES);
    request.commit = body;
    return request;
}

status staging_send_commit(const struct replicas *replicas, uint32_t daemons,
                           const uint8_t head[ID_BYTES], ProtobufCBinaryData confirmation,
                           uint32_t *done, struct error *error)
{
    Ismr__Commit body = ISMR__COMMIT__INIT;
    body.confirmation = confirmation;
    Ismr__Request request = commit_request(replicas, head, &body);
    return replicas_ask(replicas, daemons, &request, done, error);
}

status staging_commit(struct staging *staging, uint32_t *committed, struct error *error)
{
    Ismr__Commit body = ISMR__COMMIT__INIT;
    Ismr__Request request = commit_request(staging->replicas, staging->id, &body);
    uint32_t daemons = staging->begun;
    SCOPED(round_end) struct round round = {0};
    status result = round_broadcast(&round, staging->replicas->peers, daemons, &request, error);
    if (result == OK)
        result = round_await(&round, daemons, error);
    if (result == OK)
        result = drop(staging, &round, round.failed, error);
    if (committed)
        *committed = round.answered;
    /* One that has missed the Commit keeps the change, for a later command to finish. */
    staging->dropped &= ~daemons;
    staging->begun = 0;
    return result;
}

status staging_commit_at_once(struct staging *staging, struct error *error)
{
    const struct replicas *replicas = staging->replicas;
    Ismr__Commit body = ISMR__COMMIT__INIT;
    Ismr__Request request = commit_request(replicas, staging->id, &body);
    uint32_t daemons = staging->begun;
    staging->begun = 0;
    TRY(round_open(replicas->commit, replicas->peers, 0, NULL, NULL, error));
    FOR_PEERS (daemon, daemons)
        round_send_once(replicas->commit, daemon, &request);
    return OK;
}

/* Abort only frees the daemons' space early, as the next Begin would. So its failure is ignored. */
static void abandon(struct staging *staging, uint32_t daemons)
{
    Ismr__Abort body = ISMR__ABORT__INIT;
    body.change = message_bytes(staging->id, ID_BYTES);
    Ismr__Request request = replicas_request(staging->replicas, ISMR__REQUEST__BODY_ABORT);
    request.abort = &body;
    SCOPED(round_end) struct round round = {0};
    struct error ignored;
    if (round_broadcast(&round, staging->replicas->peers, daemons, &request, &ignored) != OK)
        return;
    FOR_PEERS (daemon, daemons)
        if (round_pending(&round) & bit(daemon))
            ignore(round_poll(&round, ABORT_WAIT_MS, &ignored));
}

void staging_close(struct staging *staging)
{
    for (size_t i = 0; staging->window && i < WINDOW_REQUESTS; i++)
        round_end(&staging->window->rounds[i]);
    free(staging->window);
    if (staging->begun | staging->dropped)
        abandon(staging, staging->begun | staging->dropped);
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
