#include "client/lib/upkeep/destroy.h"
#include "client/lib/handle.h"
#include "client/lib/replication/survey.h"
#include "common/base/scope.h"

status destroy_on(struct replicas *replicas, uint32_t daemons, uint32_t *failed,
                  struct error *error)
{
    Ismr__Destroy body = ISMR__DESTROY__INIT;
    Ismr__Request request = replicas_request(replicas, ISMR__REQUEST__BODY_DESTROY);
    request.destroy = &body;
    return replicas_ask(replicas, daemons, &request, failed, error);
}

static status destroy(ismr *client, const char *name, bool force, struct error *error)
{
    SCOPED(replicas_close) struct replicas replicas = {0};
    TRY(replicas_open(&replicas, &client->home, name, HOLD_ANY, error));
    TRY(survey_start(&replicas, EVERY_DAEMON, error));
    uint32_t obstacles = survey_select(&replicas, STANDING_AHEAD) |
                         survey_select(&replicas, STANDING_DENIED) |
                         survey_select(&replicas, STANDING_DOWN);
    status result = force ? OK : survey_complain(&replicas, obstacles, error);
    if (result != OK)
        return FAIL(error, result, "%s. Nothing was destroyed; --force goes on without that daemon",
                    error->message);

    /* Even with `force`, a stale keyring does not erase what another one has stored since. */
    uint32_t failed;
    result = destroy_on(&replicas, first_bits(replicas.count) & ~obstacles, &failed, error);
    if (result != OK && !force)
        return FAIL(error, result, "%s. The keys are kept; try again, or use --force",
                    error->message);
    for (unsigned i = 0; i < replicas.count; i++)
        if ((obstacles | failed) & bit(i))
            observer_notice(replicas.observer, "%s still holds its copy of '%s'",
                            replicas.record.servers[i].text, name);
    return keyring_erase(&client->home, &replicas.record, error);
}

ismr_result ismr_destroy(ismr *client, const char *name, int force)
{
    return handle_finish(client, destroy(client, name, force != 0, &client->error));
}
