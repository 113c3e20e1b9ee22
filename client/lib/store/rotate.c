#include "client/lib/encryption/rotation.h"
#include "client/lib/encryption/watch.h"
#include "client/lib/handle.h"
#include "client/lib/home/keyring.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/quorum.h"
#include "client/lib/replication/survey.h"
#include "client/lib/store/store.h"
#include "common/base/scope.h"

/* Hands out the token of a rotation that an earlier command began. */
static status resume(struct store *store, struct error *error)
{
    TRY(rotation_drive(store_sampler(store), store->memory->replicas.all, false, error));
    return catch_up_refill(store->memory, error);
}

static status do_without_stalled(struct memory *memory, const struct error *stall,
                                 struct error *error)
{
    uint32_t stalled = survey_sweeping(&memory->survey);
    *error = *stall;
    if (!stalled || !quorum_can_spare(memory, stalled))
        return quorum_shortfall(memory, error);
    FOR_PEERS (daemon, stalled)
        quorum_leave_out(memory, daemon, stall);
    return OK;
}

/* Sees a rotation to its end, once its token is handed out. While the daemons serve, the record is
 * not held. */
static status finish(struct store *store, struct error *error)
{
    struct memory *memory = store->memory;
    const struct survey *survey = &memory->survey;
    uint64_t epoch = memory->record.epoch, version = memory->record.now.version;
    if (survey_select(survey, STANDING_ROTATING))
        TRY(rotation_drive(store_sampler(store), memory->replicas.all, true, error));
    if (!(survey_sweeping(survey) & survey_select(survey, STANDING_OK)))
        return rotation_confirm(store_sampler(store), error);

    struct error stall;
    TRY(store_await_sweep(store, HOLD_AGAIN, &stall, error));
    if (memory->record.epoch > epoch) /* another command has confirmed it */
        return OK;
    if (stall.status != OK)
        TRY(do_without_stalled(memory, &stall, error));
    /* Unless another command has changed the store, the last survey of the wait still holds. */
    return memory->record.now.version == version && rotation_is_done(memory)
               ? rotation_confirm(store_sampler(store), error)
               : rotation_finish(store_sampler(store), error);
}

/* What was removed during a rotation may lie under its new key, in segments that it has already
 * swept. So only one that begins afterwards is sure to erase it. */
static status finish_if_changed(struct store *store, struct error *error)
{
    struct memory *memory = store->memory;
    if (!memory->record.store.changed)
        return OK;
    observer_notice(memory->observer,
                    "'%s' has changed during its rotation, so that one is finished, and another "
                    "follows",
                    memory->record.name);
    TRY(resume(store, error));
    return finish(store, error);
}

/* Makes sure that a rotation is under way, and hands out its token. */
static status launch_or_resume(struct store *store, bool wait, struct error *error)
{
    struct memory *memory = store->memory;
    const struct survey *survey = &memory->survey;
    /* A rotation that was not waited for is still open at the next call. If the daemons are done,
     * it is confirmed now, or a schedule that never waits would rotate only every other time. */
    if (record_is_rotating(&memory->record) && !wait) {
        TRY(catch_up_survey(memory, EVERY_DAEMON, error));
        uint32_t done = survey_select(survey, STANDING_OK) & ~survey_sweeping(survey);
        uint32_t at_work = watch_working(survey) | survey_select(survey, STANDING_BEHIND);
        if (!(at_work & ~memory->record.distrust.suspects) && quorum_can_spare(memory, ~done))
            TRY(rotation_confirm(store_sampler(store), error));
    }
    if (!record_is_rotating(&memory->record))
        return rotation_launch(store_sampler(store), error);
    observer_notice(memory->observer,
                    "resuming the rotation of '%s' that was under way; rotate again for a key that "
                    "is newer than it",
                    memory->record.name);
    return resume(store, error);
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
    TRY(finish_if_changed(&store, error));
    TRY(launch_or_resume(&store, wait, error));
    if (epoch)
        *epoch = memory.record.epoch + 1;
    if (wait)
        return finish(&store, error);

    const struct survey *survey = &memory.survey;
    TRY(rotation_require_trust(&memory, error));
    TRY(survey_complain(survey, survey_select(survey, STANDING_AHEAD), error));
    return quorum_do_without(
        &memory, ~survey_select(survey, STANDING_OK) & ~survey_select(survey, STANDING_ROTATING),
        error);
}

ismr_result ismr_rotate(ismr *client, const char *store, int wait, uint64_t *epoch)
{
    return handle_finish(client, rotate(client, store, wait != 0, epoch, &client->error));
}
