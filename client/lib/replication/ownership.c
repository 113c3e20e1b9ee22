#include "client/lib/replication/ownership.h"

#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/change.h"
#include "client/lib/replication/survey.h"
#include "common/net/message.h"

status ownership_set(const struct replicas *replicas, uint32_t daemons, const uint8_t *owner,
                     const uint8_t *recovery_key, uint32_t *done, struct error *error)
{
    Ismr__SetAccess body = ISMR__SET_ACCESS__INIT;
    body.owner = message_bytes(owner, owner ? KEY_BYTES : 0);
    body.recovery_key = message_bytes(recovery_key, recovery_key ? KEY_BYTES : 0);
    Ismr__Request request = replicas_request(replicas, ISMR__REQUEST__BODY_SET_ACCESS);
    request.set_access = &body;
    return replicas_ask(replicas, daemons, &request, done, error);
}

status ownership_hand_over(struct memory *memory, const struct identities *identities,
                           struct error *error)
{
    const struct record *record = &memory->record;
    TRY(memory_connect_as(memory, record->has_owner ? &record->owner : &identities->former, error));
    TRY(change_replay(memory, error));
    TRY(catch_up_survey(memory, EVERY_DAEMON, error));

    /* A daemon that is ahead keeps its owner: another home may be the live one, and still use the
     * former identity. */
    uint32_t daemons = memory->replicas.all & ~survey_untouchable(&memory->survey);
    ignore(ownership_set(&memory->replicas, daemons, identities->current.key, NULL, NULL, error));
    return observer_poll(memory->observer, error);
}
