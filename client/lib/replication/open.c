#include "client/lib/replication/open.h"

#include <errno.h>
#include <stdio.h>

#include <sodium.h>

#include "client/lib/home/keyring.h"
#include "client/lib/replication/change.h"
#include "client/lib/replication/ownership.h"
#include "common/base/scope.h"

static status load(struct memory *memory, const char *name, struct error *error)
{
    memory->surveyed = false;
    record_free(&memory->record);
    TRY(keyring_load(memory->home, name, &memory->record, error));
    memory->saved_distrust = memory->record.distrust;
    return OK;
}

/* With no patience, a lock that cannot be had at once is done without. */
static status lock_and_load(struct memory *memory, const char *name, bool exclusive, enum hold hold,
                            struct error *error)
{
    enum patience patience = hold <= HOLD_GLANCE  ? WAIT_NOT
                             : hold == HOLD_AGAIN ? WAIT_ALWAYS
                                                  : WAIT_TIMEOUT;
    lock_release(&memory->lock);
    status result = hold == HOLD_READ && !exclusive
                        ? OK
                        : lock_name(&memory->lock, memory->home, name, exclusive, patience, error);
    return result == OK || patience == WAIT_NOT ? load(memory, name, error) : result;
}

static bool is_connected(const struct memory *memory, const struct record *record,
                         const struct identities *identities)
{
    if (memory->replicas.count != record->server_count ||
        memcmp(memory->identity, memory_owner(record, identities)->key, KEY_BYTES) != 0)
        return false;
    FOR_PEERS (i, memory->replicas.all)
        if (strcmp(peers_url(memory->replicas.peers, i)->text, record->servers[i].text) != 0)
            return false;
    return true;
}

/* The change is decided, and a survey has the daemons commit it. */
static void take_journal_for_done(struct record *record)
{
    if (record->next.version == 0)
        return;
    snapshot_free(&record->now);
    record->now = record->next;
    record->next = (struct snapshot){0};
}

/* Takes a record that has been loaded from there to being ready for use. */
static status settle(struct memory *memory, const char *name, enum hold hold, struct error *error)
{
    struct record *record = &memory->record;
    SCOPED(identities_wipe) struct identities identities;
    TRY(credentials_identities(memory->home, &identities, error));
    bool unfinished =
        record->next.version > 0 || identities.replacing || record_is_rotating(record);
    if (unfinished && !memory->lock.exclusive)
        TRY(lock_and_load(memory, name, true, hold, error));
    if (memory->lock.exclusive || record->next.version > 0) {
        status result = keyring_sync(memory->home, error);
        /* Some read-only file systems cannot sync at all. */
        if (result != OK && (memory->lock.exclusive || error->system != EINVAL))
            return result;
    }

    if (identities.replacing && memory->lock.exclusive)
        TRY(ownership_hand_over(memory, &identities, error));
    if (!is_connected(memory, record, &identities))
        TRY(memory_connect(memory, NULL, error));
    memory->follows = hold == HOLD_READ;
    if (memory->lock.exclusive)
        TRY(change_replay(memory, error));
    else if (memory->follows)
        take_journal_for_done(record);
    if (memory->follows && !record_is_rotating(record))
        lock_release(&memory->lock);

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
    return credentials_recovery(memory->home, &record->recovery, error);
}

status memory_open(struct memory *memory, struct home *home, const char *name, enum hold hold,
                   struct error *error)
{
    struct record *record = &memory->record;
    if (!memory->resting)
        *memory = memory_in(home);
    memory->resting = false;
    if (hold != HOLD_CREATE)
        TRY(keyring_find(home, name, error));
    else
        TRY(lock_home(&memory->home_lock, home, false, error));

    status result = lock_and_load(memory, name, hold >= HOLD_CHANGE, hold, error);
    if (result == ERR_NOT_FOUND && hold == HOLD_CREATE) {
        snprintf(record->name, sizeof record->name, "%s", name);
        randombytes_buf(record->id, ID_BYTES);
        record->epoch = 1;
        return credentials_recovery(home, &record->recovery, error);
    }
    TRY(result);
    return settle(memory, name, hold, error);
}

status memory_relock(struct memory *memory, enum hold hold, struct error *error)
{
    char name[sizeof memory->record.name];
    uint8_t id[ID_BYTES];
    memcpy(name, memory->record.name, sizeof name);
    memcpy(id, memory->record.id, ID_BYTES);
    TRY(lock_and_load(memory, name, hold >= HOLD_CHANGE, hold, error));
    if (memcmp(id, memory->record.id, ID_BYTES) != 0)
        return FAIL(error, ERR_NOT_FOUND, "'%s' has been destroyed meanwhile", name);
    return settle(memory, name, hold, error);
}

bool memory_has_moved(struct memory *memory)
{
    const struct record *ours = &memory->record;
    SCOPED(record_free) struct record saved = {0};
    SCOPED(identities_wipe) struct identities identities;
    struct error ignored;
    if (!memory->follows || keyring_load(memory->home, ours->name, &saved, &ignored) != OK ||
        credentials_identities(memory->home, &identities, &ignored) != OK)
        return false;
    /* A journal that this reader has seen may be one that no daemon has. */
    if (saved.next.version != ours->next.version)
        take_journal_for_done(&saved);
    return saved.epoch != ours->epoch || record_is_rotating(&saved) != record_is_rotating(ours) ||
           saved.now.version != ours->now.version || !is_connected(memory, &saved, &identities);
}
