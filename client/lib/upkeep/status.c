#include "client/lib/encryption/rotation.h"
#include "client/lib/handle.h"
#include "client/lib/home/keyring.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/survey.h"
#include "client/lib/upkeep/report.h"
#include "common/base/scope.h"

static status status_of(ismr *client, const char *name, ismr_report_fn *callback, void *context,
                        struct error *error)
{
    SCOPED(memory_close) struct memory memory = {0};
    TRY(memory_open(&memory, &client->home, name, HOLD_GLANCE, error));
    TRY(catch_up_survey(&memory, EVERY_DAEMON, error));
    SCOPED(store_close) struct store store = {.memory = &memory};
    if (memory.lock.exclusive && record_is_rotating(&memory.record) && rotation_is_done(&memory))
        TRY(rotation_attempt(store_sampler(&store), error));
    TRY(report_send(&memory.survey, NULL, callback, context, error));

    /* Status fails only if no daemon is in step and the trouble is with this home: it is denied, or
     * its keyring is stale. Without the lock, a daemon may be ahead only because another command
     * has just made its change. */
    uint32_t refusing = survey_select(&memory.survey, STANDING_DENIED) |
                        (memory.lock.held ? survey_select(&memory.survey, STANDING_AHEAD) : 0);
    return survey_select(&memory.survey, STANDING_OK)
               ? OK
               : survey_complain(&memory.survey, refusing, error);
}

static status status_of_all(ismr *client, ismr_report_fn *callback, void *context,
                            struct error *error)
{
    SCOPED(buffer_free) struct buffer names = {0};
    TRY(keyring_names(&client->home, &names, error));
    status result = OK;
    for (size_t at = 0; at < names.size; at += strlen((char *)names.data + at) + 1) {
        struct error failure;
        TRY(observer_poll(&client->observer, error));
        if (status_of(client, (char *)names.data + at, callback, context, &failure) == OK)
            continue;
        if (result != OK || failure.status == ERR_NOT_FOUND) {
            observer_notice(&client->observer, "%s", failure.message);
        } else {
            *error = failure;
            result = failure.status;
        }
    }
    return result;
}

ismr_result ismr_status(ismr *client, const char *name, ismr_report_fn *callback, void *context)
{
    return handle_finish(client, name ? status_of(client, name, callback, context, &client->error)
                                      : status_of_all(client, callback, context, &client->error));
}
