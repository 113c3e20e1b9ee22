#include "client/lib/replication/replicas.h"

#include <stdio.h>

#include <sodium.h>

#include "client/lib/replication/change.h"
#include "client/lib/replication/ownership.h"
#include "common/base/scope.h"
#include "common/net/message.h"

static void disconnect(struct replicas *replicas)
{
    for (unsigned i = 0; i < replicas->count; i++)
        call_end(&replicas->replica[i].call);
    free(replicas->replica);
    replicas->replica = NULL;
    peers_close(replicas->peers);
    replicas->peers = NULL;
    replicas->count = 0;
}

static void release(struct replicas *replicas)
{
    record_free(&replicas->record);
    lock_release(&replicas->lock);
}

void replicas_close(struct replicas *replicas)
{
    disconnect(replicas);
    release(replicas);
    lock_release(&replicas->home_lock);
}

status replicas_connect_as(struct replicas *replicas, const struct identity *identity,
                           const struct url *extra, struct error *error)
{
    unsigned count = replicas->record.server_count;
    SCOPED(free_pointer) struct url *urls = scoped_calloc(count + 1, sizeof *urls);
    if (!urls)
        return FAIL_MEMORY(error);
    memcpy(urls, replicas->record.servers, count * sizeof *urls);
    if (extra && count < MAX_SERVERS)
        urls[count++] = *extra;

    disconnect(replicas);
    replicas->replica = calloc(MAX_SERVERS, sizeof *replicas->replica);
    if (!replicas->replica)
        return FAIL_MEMORY(error);
    TRY(peers_open(&replicas->peers, urls, count, identity, replicas->observer, error));
    replicas->count = count;
    return OK;
}

status replicas_connect_with(struct replicas *replicas, const struct url *extra,
                             struct error *error)
{
    SCOPED(identities_wipe) struct identities identities;
    TRY(credentials_identities(replicas->home, &identities, error));
    bool imported = replicas->record.has_owner && !identities.replacing;
    return replicas_connect_as(replicas, imported ? &replicas->record.owner : &identities.current,
                               extra, error);
}

status replicas_connect(struct replicas *replicas, struct error *error)
{
    return replicas_connect_with(replicas, NULL, error);
}

static status load(struct replicas *replicas, const char *name, bool exclusive, bool insist,
                   struct error *error)
{
    release(replicas);
    status result = lock_name(&replicas->lock, replicas->home, name, exclusive, insist, error);
    if (result != OK && insist)
        return result;
    return keyring_load(replicas->home, name, &replicas->record, error);
}

static bool is_unfinished(const struct record *record)
{
    return record->next.version > 0 || record_is_rotating(record);
}

status replicas_open(struct replicas *replicas, struct home *home, const char *name, enum hold hold,
                     struct error *error)
{
    struct record *record = &replicas->record;
    replicas->home = home;
    replicas->observer = home->observer;
    if (hold != HOLD_CREATE)
        TRY(keyring_find(home, name, error));
    else
        TRY(lock_home(&replicas->home_lock, home, false, error));

    bool insist = hold != HOLD_GLANCE;
    status result = load(replicas, name, hold != HOLD_READ && insist, insist, error);
    if (result == ERR_NOT_FOUND && hold == HOLD_CREATE) {
        snprintf(record->name, sizeof record->name, "%s", name);
        randombytes_buf(record->id, ID_BYTES);
        record->epoch = 1;
        return credentials_recovery(home, &record->recovery, error);
    }
    TRY(result);
    SCOPED(identities_wipe) struct identities identities;
    TRY(credentials_identities(home, &identities, error));
    if ((is_unfinished(record) || identities.replacing) && !replicas->lock.exclusive)
        TRY(load(replicas, name, true, insist, error));
    if (replicas->lock.exclusive || is_unfinished(record))
        TRY(keyring_sync(home, error));

    if (identities.replacing && replicas->lock.exclusive)
        TRY(access_hand_over(replicas, &identities, error));
    TRY(replicas_connect(replicas, error));
    if (replicas->lock.exclusive)
        TRY(change_replay(replicas, error));
    if (record->now.version > 0 || hold == HOLD_ANY)
        return OK;
    if (record->next.version > 0)
        return FAIL(error, ERR_UNAVAILABLE,
                    "'%s' is half made, and its daemons are needed to finish it; bring them back, "
                    "or run `ismr destroy %s --force`",
                    name, name);
    if (hold != HOLD_CREATE)
        return FAIL(error, ERR_NOT_FOUND, "'%s' was never finished; run `ismr %s` again", name,
                    record->is_table ? "publish" : "create");
    return credentials_recovery(home, &record->recovery, error);
}

Ismr__Revision replicas_revision(const struct replicas *replicas, bool latest)
{
    const struct record *record = &replicas->record;
    Ismr__Revision revision = ISMR__REVISION__INIT;
    revision.epoch = record->epoch + (latest && record_is_rotating(record));
    revision.version = record->now.version;
    revision.head = message_bytes(record->now.head, ID_BYTES);
    return revision;
}

Ismr__Request replicas_request(const struct replicas *replicas, Ismr__Request__BodyCase body)
{
    Ismr__Request request = ISMR__REQUEST__INIT;
    request.memory = message_bytes(replicas->record.id, ID_BYTES);
    request.body_case = body;
    return request;
}

status replicas_ask(struct replicas *replicas, uint32_t daemons, Ismr__Request *request,
                    uint32_t *failed, struct error *error)
{
    SCOPED(free_pointer) struct call *calls = scoped_calloc(MAX_SERVERS, sizeof *calls);
    if (!calls) {
        *failed = daemons;
        return FAIL_MEMORY(error);
    }
    for (unsigned i = 0; i < replicas->count; i++)
        if (daemons & bit(i))
            call_start(replicas->peers, i, request, &calls[i]);

    status result = OK;
    bool cancelled = false;
    *failed = 0;
    for (unsigned i = 0; i < replicas->count; i++) {
        struct error failure = {0};
        if (!(daemons & bit(i)))
            continue;
        if (cancelled || call_wait(&calls[i], &failure) != OK) {
            if (result == OK) {
                *error = failure;
                result = failure.status;
            }
            *failed |= bit(i);
            cancelled |= !calls[i].done;
        }
        call_end(&calls[i]);
    }
    return result;
}

void replicas_read_start(struct replicas *replicas, unsigned daemon, bool latest, uint64_t first,
                         size_t count, struct call *call)
{
    Ismr__Revision at = replicas_revision(replicas, latest);
    replicas_read_at(replicas, daemon, &at, first, count, call);
}

void replicas_read_at(struct replicas *replicas, unsigned daemon, Ismr__Revision *at,
                      uint64_t first, size_t count, struct call *call)
{
    Ismr__Read body = ISMR__READ__INIT;
    body.at = at;
    body.first = first;
    body.count = (uint32_t)count;
    Ismr__Request request = replicas_request(replicas, ISMR__REQUEST__BODY_READ);
    request.read = &body;
    call_end(call);
    call_start(replicas->peers, daemon, &request, call);
}

status replicas_read_wait(struct replicas *replicas, struct call *call, size_t count,
                          uint8_t **slots, struct error *error)
{
    TRY(call_wait(call, error));
    if (call->reply->data.len != count * replicas->record.now.slot_bytes)
        return FAIL(error, ERR_CORRUPT, "%s sent slots of the wrong size",
                    peers_url(replicas->peers, call->peer)->text);
    *slots = call->reply->data.data;
    return OK;
}
