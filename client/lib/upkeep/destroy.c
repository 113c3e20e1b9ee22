#include "client/lib/upkeep/destroy.h"

#include "client/lib/handle.h"
#include "client/lib/home/keyring.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/open.h"
#include "client/lib/replication/survey.h"
#include "common/base/scope.h"

status destroy_on(const struct replicas *replicas, uint32_t daemons, uint32_t *done,
                  struct error *error)
{
    Ismr__Destroy body = ISMR__DESTROY__INIT;
    Ismr__Request request = replicas_request(replicas, ISMR__REQUEST__BODY_DESTROY);
    request.destroy = &body;
    return replicas_ask(replicas, daemons, &request, done, error);
}

static status destroy(ismr *client, const char *name, bool force, struct error *error)
{
    SCOPED(memory_close) struct memory memory = {0};
    TRY(memory_open(&memory, &client->home, name, HOLD_ANY, error));
    TRY(catch_up_survey(&memory, EVERY_DAEMON, error));
    uint32_t obstacles = survey_untouchable(&memory.survey);
    status result = force ? OK : survey_complain(&memory.survey, obstacles, error);
    if (result != OK)
        return FAIL(error, result, "%s. Nothing was destroyed; --force goes on without that daemon",
                    error->message);

    /* Even with `force`, a daemon that is ahead is left alone, so that a stale keyring does not
     * erase what another one has stored since. */
    uint32_t done;
    result = destroy_on(&memory.replicas, memory.replicas.all & ~obstacles, &done, error);
    if (result != OK && !force)
        return FAIL(error, result, "%s. The keys are kept; try again, or use --force",
                    error->message);
    FOR_PEERS (i, memory.replicas.all & ~done)
        observer_notice(memory.observer, "%s still holds its copy of '%s'",
                        memory.record.servers[i].text, name);
    return keyring_erase(&client->home, &memory.record, error);
}

ismr_result ismr_destroy(ismr *client, const char *name, int force)
{
    return handle_finish(client, destroy(client, name, force != 0, &client->error));
}
