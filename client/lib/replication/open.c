#include "client/lib/replication/open.h"

#include <stdio.h>

#include <sodium.h>

#include "client/lib/home/keyring.h"
#include "client/lib/replication/change.h"
#include "client/lib/replication/ownership.h"
#include "common/base/scope.h"

/* With no patience, a lock that cannot be had at once is done without. */
static status load(struct memory *memory, const char *name, bool exclusive, enum patience patience,
                   struct error *error)
{
    record_free(&memory->record);
    lock_release(&memory->lock);
    status result = lock_name(&memory->lock, memory->home, name, exclusive, patience, error);
    if (result != OK && patience != WAIT_NOT)
        return result;
    return keyring_load(memory->home, name, &memory->record, error);
}

status memory_open(struct memory *memory, struct home *home, const char *name, enum hold hold,
                   struct error *error)
{
    struct record *record = &memory->record;
    *memory = memory_in(home);
    if (hold != HOLD_CREATE)
        TRY(keyring_find(home, name, error));
    else
        TRY(lock_home(&memory->home_lock, home, false, error));

    enum patience patience = hold == HOLD_GLANCE       ? WAIT_NOT
                             : hold == HOLD_READ_AGAIN ? WAIT_ALWAYS
                                                       : WAIT_TIMEOUT;
    status result = load(memory, name, hold >= HOLD_CHANGE, patience, error);
    if (result == ERR_NOT_FOUND && hold == HOLD_CREATE) {
        snprintf(record->name, sizeof record->name, "%s", name);
        randombytes_buf(record->id, ID_BYTES);
        record->epoch = 1;
        return credentials_recovery(home, &record->recovery, error);
    }
    TRY(result);
    SCOPED(identities_wipe) struct identities identities;
    TRY(credentials_identities(home, &identities, error));
    if ((record->next.version > 0 || identities.replacing) && !memory->lock.exclusive)
        TRY(load(memory, name, true, patience, error));
    if (memory->lock.exclusive || record->next.version > 0)
        TRY(keyring_sync(home, error));

    if (identities.replacing && memory->lock.exclusive)
        TRY(ownership_hand_over(memory, &identities, error));
    TRY(memory_connect(memory, NULL, error));
    if (memory->lock.exclusive)
        TRY(change_replay(memory, error));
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
