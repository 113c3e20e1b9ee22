#include "client/lib/encryption/rotation.h"
#include "client/lib/handle.h"
#include "client/lib/replication/survey.h"
#include "client/lib/upkeep/report.h"
#include "common/base/scope.h"

static status status_of(ismr *client, const char *name, ismr_report_fn *callback, void *context,
                        struct error *error)
{
    SCOPED(replicas_close) struct replicas replicas = {0};
    TRY(replicas_open(&replicas, &client->home, name, HOLD_GLANCE, error));
    TRY(survey_start(&replicas, EVERY_DAEMON, error));
    if (replicas.lock.exclusive && record_is_rotating(&replicas.record) &&
        survey_select(&replicas, STANDING_OK) == first_bits(replicas.count))
        TRY(rotation_attempt(&replicas, error));
    TRY(report_send(&replicas, NULL, callback, context, error));

    /* These two say that the trouble is at this end. Without the lock, "ahead" may only mean that
     * another command has just made its change. */
    uint32_t refusing = survey_select(&replicas, STANDING_DENIED) |
                        (replicas.lock.held ? survey_select(&replicas, STANDING_AHEAD) : 0);
    return survey_select(&replicas, STANDING_OK) ? OK : survey_complain(&replicas, refusing, error);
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
