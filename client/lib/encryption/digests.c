#include "client/lib/encryption/digests.h"

#include <inttypes.h>

#include "client/lib/replication/quorum.h"
#include "common/base/scope.h"

#define DIGEST_BYTES 32

static status ask_afresh(const struct replicas *replicas, uint32_t daemons, struct round *round,
                         struct error *error)
{
    Ismr__Revision at = replicas_revision(replicas, true);
    Ismr__Digest body = ISMR__DIGEST__INIT;
    body.at = &at;
    Ismr__Request request = replicas_request(replicas, ISMR__REQUEST__BODY_DIGEST);
    request.digest = &body;
    TRY(round_broadcast(round, replicas->peers, daemons, &request, error));
    return round_await(round, daemons, error);
}

static uint32_t largest_agreement(const ProtobufCBinaryData digests[MAX_SERVERS], uint32_t daemons)
{
    uint32_t largest = 0;
    FOR_PEERS (one, daemons) {
        uint32_t equals = 0;
        FOR_PEERS (other, digests[one].len == DIGEST_BYTES ? daemons : 0)
            equals |= same_bytes(digests[other], digests[one].data, DIGEST_BYTES) ? bit(other) : 0;
        largest = peer_total(equals) > peer_total(largest) ? equals : largest;
    }
    return largest;
}

status digests_compare(const struct memory *memory, uint32_t *agreed, struct dropouts *dissent,
                       struct error *error)
{
    const struct record *record = &memory->record;
    const struct replicas *replicas = &memory->replicas;
    uint32_t members = quorum_members(memory),
             takers = members & survey_token_takers(&memory->survey);
    /* Each daemon reports its digest as of when it finished. If changes have landed meanwhile,
     * those are of different versions, so it is asked for that of the present one. */
    SCOPED(round_end) struct round round = {0};
    if (record->store.changed &&
        !(takers & ~peers_with(replicas->peers, ISMR__FEATURE__FEATURE_LIVE_ROTATION)))
        TRY(ask_afresh(replicas, takers, &round, error));

    ProtobufCBinaryData digests[MAX_SERVERS] = {0};
    struct error fault;
    dissent->daemons = 0;
    FOR_PEERS (i, takers) {
        const Ismr__Update *update = memory->survey.replica[i].report->update;
        digests[i] = round.answered & bit(i) ? round.calls[i].reply->data : update->digest;
        if (round.failed & bit(i)) {
            dropouts_add(dissent, i, &round.calls[i].error);
        } else if (update->failed_slots > 0) {
            error_set(&fault, ERR_CORRUPT, 0,
                      "%s could not update %" PRIu64 " damaged slots of '%s'; run `ismr repair %s`",
                      record->servers[i].text, update->failed_slots, record->name, record->name);
            dropouts_add(dissent, i, &fault);
        }
    }
    *agreed = largest_agreement(digests, takers & ~dissent->daemons);
    uint32_t copied = record->store.tokenless & ~takers;
    FOR_PEERS (i, members & ~*agreed & ~copied & ~dissent->daemons) {
        error_set(&fault, ERR_CORRUPT, 0,
                  "the replicas of '%s' differ after the rotation (%s is in no majority); run "
                  "`ismr repair %s`",
                  record->name, record->servers[i].text, record->name);
        dropouts_add(dissent, i, &fault);
    }
    return OK;
}
