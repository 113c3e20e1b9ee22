#include "client/lib/encryption/rotation.h"
#include "client/lib/handle.h"
#include "client/lib/replication/survey.h"
#include "client/lib/store/store.h"
#include "common/base/scope.h"

/* Makes sure that a rotation is under way. */
static status start_or_resume(struct replicas *replicas, bool wait, struct error *error)
{
    /* Without this, a schedule that never waits would rotate only every other time. */
    if (record_is_rotating(&replicas->record) && !wait) {
        TRY(survey_start(replicas, EVERY_DAEMON, error));
        if (survey_select(replicas, STANDING_OK) == first_bits(replicas->count))
            TRY(rotation_confirm(replicas, error));
    }
    if (!record_is_rotating(&replicas->record))
        return rotation_start(replicas, error);
    observer_notice(replicas->observer,
                    "resuming the rotation of '%s' that was under way; rotate again for a key that "
                    "is newer than it",
                    replicas->record.name);
    return OK;
}

static status rotate(ismr *client, const char *name, bool wait, uint64_t *epoch,
                     struct error *error)
{
    SCOPED(replicas_close) struct replicas replicas = {0};
    TRY(replicas_open(&replicas, &client->home, name, HOLD_CHANGE, error));
    TRY(store_refuse_table(&replicas.record, error));
    TRY(start_or_resume(&replicas, wait, error));
    if (epoch)
        *epoch = replicas.record.epoch + 1;
    if (wait)
        return rotation_finish(&replicas, error);

    uint32_t all = first_bits(replicas.count);
    TRY(rotation_drive(&replicas, all, false, error));
    TRY(rotation_require_trust(&replicas, error));
    return survey_complain(&replicas,
                           all & ~survey_select(&replicas, STANDING_OK) &
                               ~survey_select(&replicas, STANDING_ROTATING),
                           error);
}

ismr_result ismr_rotate(ismr *client, const char *store, int wait, uint64_t *epoch)
{
    return handle_finish(client, rotate(client, store, wait != 0, epoch, &client->error));
}
