#include "client/lib/replication/ownership.h"

#include "client/lib/replication/change.h"
#include "client/lib/replication/survey.h"
#include "common/net/message.h"

status access_set(struct replicas *replicas, uint32_t daemons, const uint8_t *owner,
                  const uint8_t *recovery_key, uint32_t *failed, struct error *error)
{
    Ismr__SetAccess body = ISMR__SET_ACCESS__INIT;
    body.owner = message_bytes(owner, owner ? KEY_BYTES : 0);
    body.recovery_key = message_bytes(recovery_key, recovery_key ? KEY_BYTES : 0);
    Ismr__Request request = replicas_request(replicas, ISMR__REQUEST__BODY_SET_ACCESS);
    request.set_access = &body;
    return replicas_ask(replicas, daemons, &request, failed, error);
}

status access_hand_over(struct replicas *replicas, const struct identities *identities,
                        struct error *error)
{
    const struct record *record = &replicas->record;
    TRY(replicas_connect_as(replicas, record->has_owner ? &record->owner : &identities->former,
                            NULL, error));
    TRY(change_replay(replicas, error));
    TRY(survey_start(replicas, EVERY_DAEMON, error));

    /* Where the record is stale, another home may be the live one, under the former identity. */
    uint32_t failed, daemons = first_bits(replicas->count) &
                               ~survey_select(replicas, STANDING_AHEAD) &
                               ~survey_select(replicas, STANDING_DENIED) &
                               ~survey_select(replicas, STANDING_DOWN);
    ignore(access_set(replicas, daemons, identities->current.key, NULL, &failed, error));
    return observer_poll(replicas->observer, error);
}
