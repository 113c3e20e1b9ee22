#include "client/lib/encryption/rotation.h"
#include "client/lib/handle.h"
#include "client/lib/home/keyring.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/survey.h"
#include "client/lib/store/store.h"
#include "common/base/scope.h"

/* Sees the record's rotation to its end. While the daemons serve, the record is not held. */
static status finish(struct store *store, struct error *error)
{
    struct memory *memory = store->memory;
    uint64_t next = memory->record.epoch + 1;
    TRY(rotation_drive(store_sampler(store), memory->replicas.all, false, error));
    if (survey_select(&memory->survey, STANDING_ROTATING))
        TRY(rotation_drive(store_sampler(store), memory->replicas.all, true, error));
    if (!(survey_sweeping(&memory->survey) & survey_select(&memory->survey, STANDING_OK)))
        return rotation_confirm(store_sampler(store), error);

    struct error stall;
    TRY(store_await_sweep(store, HOLD_AGAIN, &stall, error));
    if (memory->record.epoch >= next) /* another command has confirmed it */
        return keyring_sync(memory->home, error);
    if (stall.status != OK) {
        *error = stall;
        return stall.status;
    }
    return rotation_finish(store_sampler(store), error);
}

/* What was removed during a rotation may lie under its new key, in segments that it has already
 * swept. So only one that begins afterwards is sure to erase it. */
static status finish_if_changed(struct store *store, struct home *home, const char *name,
                                struct error *error)
{
    if (!store->memory->record.store.changed)
        return OK;
    observer_notice(home->observer,
                    "'%s' has changed during its rotation, so that one is finished, and another "
                    "follows",
                    name);
    TRY(finish(store, error));
    store_close(store);
    memory_close(store->memory);
    return memory_open(store->memory, home, name, HOLD_CHANGE, error);
}

/* Makes sure that a rotation is under way. */
static status start_or_resume(struct store *store, bool wait, struct error *error)
{
    struct memory *memory = store->memory;
    /* A rotation that was not waited for is still open at the next call. If the daemons are done,
     * it is confirmed now, or a schedule that never waits would rotate only every other time. */
    if (record_is_rotating(&memory->record) && !wait) {
        TRY(catch_up_survey(memory, EVERY_DAEMON, error));
        if (rotation_is_done(memory))
            TRY(rotation_confirm(store_sampler(store), error));
    }
    if (!record_is_rotating(&memory->record))
        return rotation_start(memory, error);
    observer_notice(memory->observer,
                    "resuming the rotation of '%s' that was under way; rotate again for a key that "
                    "is newer than it",
                    memory->record.name);
    return OK;
}

static status rotate(ismr *client, const char *name, bool wait, uint64_t *epoch,
                     struct error *error)
{
    SCOPED(lock_release) struct lock turn = {0};
    SCOPED(memory_close) struct memory memory = {0};
    SCOPED(store_close) struct store store = {.memory = &memory};
    TRY(lock_rotate(&turn, &client->home, name, error));
    TRY(memory_open(&memory, &client->home, name, HOLD_CHANGE, error));
    TRY(store_refuse_table(&memory.record, error));
    TRY(finish_if_changed(&store, &client->home, name, error));
    TRY(start_or_resume(&store, wait, error));
    if (epoch)
        *epoch = memory.record.epoch + 1;
    if (wait)
        return finish(&store, error);

    uint32_t all = memory.replicas.all;
    TRY(rotation_drive(store_sampler(&store), all, false, error));
    TRY(rotation_require_trust(&memory, error));
    return survey_complain(&memory.survey,
                           all & ~survey_select(&memory.survey, STANDING_OK) &
                               ~survey_select(&memory.survey, STANDING_ROTATING),
                           error);
}

ismr_result ismr_rotate(ismr *client, const char *store, int wait, uint64_t *epoch)
{
    return handle_finish(client, rotate(client, store, wait != 0, epoch, &client->error));
}
