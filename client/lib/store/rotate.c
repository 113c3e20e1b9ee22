#include "client/lib/encryption/rotation.h"
#include "client/lib/handle.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/survey.h"
#include "client/lib/store/store.h"
#include "common/base/scope.h"

/* Makes sure that a rotation is under way. */
static status start_or_resume(struct memory *memory, struct trust *trust, bool wait,
                              struct error *error)
{
    /* A rotation that was not waited for is still open at the next call. If the daemons are done,
     * it is confirmed now, or a schedule that never waits would rotate only every other time. */
    if (record_is_rotating(&memory->record) && !wait) {
        TRY(catch_up_survey(memory, EVERY_DAEMON, error));
        if (survey_select(&memory->survey, STANDING_OK) == memory->replicas.all)
            TRY(rotation_confirm(memory, trust, error));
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
    SCOPED(memory_close) struct memory memory = {0};
    struct trust trust = {0};
    TRY(memory_open(&memory, &client->home, name, HOLD_CHANGE, error));
    TRY(store_refuse_table(&memory.record, error));
    TRY(start_or_resume(&memory, &trust, wait, error));
    if (epoch)
        *epoch = memory.record.epoch + 1;
    if (wait)
        return rotation_finish(&memory, &trust, error);

    uint32_t all = memory.replicas.all;
    TRY(rotation_drive(&memory, &trust, all, false, error));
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
