#include "client/lib/encryption/rotation.h"

#include <inttypes.h>

#include <sodium.h>

#include "client/lib/encryption/samples.h"
#include "client/lib/home/escrow.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/survey.h"
#include "common/base/scope.h"
#include "common/net/message.h"

#define DIGEST_BYTES 32

status rotation_start(struct memory *memory, struct error *error)
{
    struct record *record = &memory->record;
    const struct ue_scheme *scheme = record->store.scheme;
    if (record->epoch >= scheme->last_epoch)
        return FAIL(error, ERR_INVALID,
                    "'%s' is at epoch %" PRIu64 ", the last that %s allows; copy it to a new store",
                    record->name, record->epoch, scheme->name);
    TRY(trust_allow_token(record, first_bits(record->server_count), error));
    TRY(catch_up_require(memory, error));
    /* A keyring that was recovered in mid-rotation knows nothing of that one. */
    FOR_PEERS (i, survey_sweeping(&memory->survey))
        return FAIL(error, ERR_UNAVAILABLE,
                    "%s has not finished the last rotation of '%s'; try again when it has",
                    record->servers[i].text, record->name);

    TRY(record_log_rotation(record, error));
    TRY(buffer_resize(&record->store.token, scheme->token_bytes, error));
    scheme->generate_key(record->store.next_key);
    TRY(scheme->generate_token(record->store.token.data, record->store.key, record->store.next_key,
                               error));
    return memory_save(memory, error);
}

static status take_samples(struct sampler sampler, uint32_t daemons, bool latest,
                           struct dropouts *dropouts, struct error *error)
{
    SCOPED(spans_free) struct spans occupied = {0};
    TRY(sampler.list_occupied(sampler.context, &occupied, error));
    return samples_inspect(sampler.memory, sampler.trust, &occupied, daemons, latest, dropouts,
                           error);
}

static status send_token(struct memory *memory, uint32_t daemons, struct dropouts *dropouts,
                         struct error *error)
{
    const struct record *record = &memory->record;
    SCOPED(buffer_free) struct buffer escrow = {0};
    TRY(escrow_seal(record, &record->now, &escrow, error));
    Ismr__Revision at = replicas_revision(&memory->replicas, false);
    Ismr__AskUpdate body = ISMR__ASK_UPDATE__INIT;
    body.at = &at;
    body.discards = record->now.discards;
    body.token = message_bytes(record->store.token.data, record->store.token.size);
    body.escrow = message_bytes(escrow.data, escrow.size);
    Ismr__Request request = replicas_request(&memory->replicas, ISMR__REQUEST__BODY_ASK_UPDATE);
    request.ask_update = &body;

    SCOPED(round_end) struct round round = {0};
    TRY(round_broadcast(&round, memory->replicas.peers, daemons, &request, error));
    TRY(round_await(&round, daemons, error));
    FOR_PEERS (i, round.failed)
        dropouts_add(dropouts, i, &round.calls[i].error);
    return catch_up_survey(memory, EVERY_DAEMON, error);
}

/* Another AskUpdate makes these go on, even if they have lost the token. */
static uint32_t stalled(const struct survey *survey)
{
    uint32_t daemons = 0;
    FOR_PEERS (i, watch_working(survey) & ~survey_select(survey, STANDING_AHEAD))
        daemons |= survey->replica[i].report->update->error[0] ? bit(i) : 0;
    return daemons;
}

static void demote_dropouts(struct survey *survey, const struct dropouts *dropouts, bool waited)
{
    FOR_PEERS (i, dropouts->daemons) {
        const struct error *reason = &dropouts->reasons[i];
        enum standing standing = survey->replica[i].standing;
        /* One that has no token stays behind, since it may still serve reads under the old key. */
        if (standing == STANDING_BEHIND)
            survey_demote(survey, i, STANDING_BEHIND, reason);
        else if (standing == STANDING_ROTATING)
            survey_demote(survey, i, reason->status == ERR_DENIED ? STANDING_DENIED : STANDING_DOWN,
                          reason);
        else if (standing == STANDING_OK && waited && (survey_sweeping(survey) & bit(i)))
            survey_demote(survey, i, STANDING_ROTATING, reason);
    }
}

status rotation_drive(struct sampler sampler, uint32_t daemons, bool wait, struct error *error)
{
    struct memory *memory = sampler.memory;
    const struct distrust *distrust = &memory->record.distrust;
    SCOPED(free_pointer) struct dropouts *dropouts = scoped_calloc(1, sizeof *dropouts);
    if (!dropouts)
        return FAIL_MEMORY(error);
    TRY(catch_up_survey(memory, EVERY_DAEMON, error));
    daemons &= ~distrust->suspects & ~distrust->doubted;
    uint32_t behind = daemons & survey_select(&memory->survey, STANDING_BEHIND);
    if (behind)
        TRY(take_samples(sampler, behind, false, dropouts, error));
    daemons &= ~distrust->suspects & ~dropouts->daemons;
    uint32_t needy = daemons & (behind | stalled(&memory->survey));
    if (needy)
        TRY(send_token(memory, needy, dropouts, error));
    if (wait)
        TRY(watch_rotation(memory, daemons, dropouts, error));
    demote_dropouts(&memory->survey, dropouts, wait);
    return OK;
}

static status refuse_digests(const struct record *record, struct error *error)
{
    return FAIL(error, ERR_CORRUPT,
                "the replicas of '%s' differ after the rotation. The old key is kept; run `ismr "
                "repair %s`",
                record->name, record->name);
}

/* Each daemon reports its digest as of when it finished. If changes have landed meanwhile, those
 * are of different versions, so it is asked for that of the present one. */
static status compare_digests(const struct memory *memory, struct error *error)
{
    const struct record *record = &memory->record;
    const struct replicas *replicas = &memory->replicas;
    bool afresh =
        record->store.changed &&
        peers_with(replicas->peers, ISMR__FEATURE__FEATURE_LIVE_ROTATION) == replicas->all;
    Ismr__Revision at = replicas_revision(replicas, true);
    Ismr__Digest body = ISMR__DIGEST__INIT;
    Ismr__Request request = replicas_request(replicas, ISMR__REQUEST__BODY_DIGEST);
    request.digest = &body;
    body.at = &at;
    SCOPED(round_end) struct round round = {0};
    if (afresh) {
        TRY(round_broadcast(&round, replicas->peers, replicas->all, &request, error));
        TRY(round_await(&round, replicas->all, error));
        TRY(round_result(&round, replicas->all, error));
    }

    const uint8_t *first = NULL;
    FOR_PEERS (i, replicas->all) {
        const Ismr__Update *update = memory->survey.replica[i].report->update;
        if (!update)
            return refuse_digests(record, error);
        if (update->failed_slots > 0)
            return FAIL(error, ERR_CORRUPT,
                        "%s could not update %" PRIu64 " damaged slots of '%s'. The old key is "
                        "kept; run `ismr repair %s`",
                        record->servers[i].text, update->failed_slots, record->name, record->name);
        ProtobufCBinaryData digest = afresh ? round.calls[i].reply->data : update->digest;
        first = first ? first : digest.data;
        if (!same_bytes(digest, first, DIGEST_BYTES))
            return refuse_digests(record, error);
    }
    return OK;
}

status rotation_conclude(struct memory *memory, struct error *error)
{
    struct record *record = &memory->record;
    TRY(record_log_epoch(record, error));
    record->epoch++;
    memcpy(record->store.key, record->store.next_key, sizeof record->store.key);
    sodium_memzero(record->store.next_key, sizeof record->store.next_key);
    buffer_free(&record->store.token);
    record->store.changed = false;
    return memory_save(memory, error);
}

status rotation_require_trust(const struct memory *memory, struct error *error)
{
    const struct record *record = &memory->record;
    if (trust_allow_token(record, memory->replicas.all, error) == OK)
        return OK;
    return FAIL(error, ERR_CORRUPT, "%s. The old key is kept until a repair ends the rotation",
                error->message);
}

bool rotation_is_done(const struct memory *memory)
{
    return survey_select(&memory->survey, STANDING_OK) == memory->replicas.all &&
           !survey_sweeping(&memory->survey);
}

static status require_all(const struct memory *memory, struct error *error)
{
    TRY(rotation_require_trust(memory, error));
    return survey_complain(&memory->survey,
                           memory->replicas.all & ~survey_select(&memory->survey, STANDING_OK),
                           error);
}

status rotation_confirm(struct sampler sampler, struct error *error)
{
    struct memory *memory = sampler.memory;
    SCOPED(free_pointer) struct dropouts *dropouts = scoped_calloc(1, sizeof *dropouts);
    if (!dropouts)
        return FAIL_MEMORY(error);
    /* Refuse before sampling. Otherwise every command on the store would read from a suspect again,
     * and give it another chance to learn from a failure. */
    TRY(require_all(memory, error));
    if (!rotation_is_done(memory))
        return FAIL(error, ERR_UNAVAILABLE, "the daemons of '%s' are still rotating it; try again",
                    memory->record.name);
    /* Samples come before digests, because they can name the daemon at fault. */
    TRY(take_samples(sampler, memory->replicas.all, true, dropouts, error));
    TRY(rotation_require_trust(memory, error));
    TRY(dropouts_result(dropouts, error));
    TRY(compare_digests(memory, error));
    return rotation_conclude(memory, error);
}

status rotation_finish(struct sampler sampler, struct error *error)
{
    if (!record_is_rotating(&sampler.memory->record))
        return OK;
    TRY(rotation_drive(sampler, sampler.memory->replicas.all, true, error));
    return rotation_confirm(sampler, error);
}

/* Confirms the rotation unless it is still under way on daemons that are all sound. */
static status confirm_if_done(struct sampler sampler, struct error *error)
{
    TRY(require_all(sampler.memory, error));
    return rotation_is_done(sampler.memory) ? rotation_confirm(sampler, error) : OK;
}

status rotation_attempt(struct sampler sampler, struct error *error)
{
    struct memory *memory = sampler.memory;
    TRY(rotation_drive(sampler, memory->replicas.all, false, error));
    if (survey_select(&memory->survey, STANDING_ROTATING))
        TRY(rotation_drive(sampler, memory->replicas.all, true, error));
    status result = confirm_if_done(sampler, error);
    if (result == OK || !record_is_rotating(&memory->record))
        return result;
    observer_notice(memory->observer, "the rotation is unfinished: %s", error->message);
    return OK;
}

status rotation_allow_change(struct sampler sampler, struct error *error)
{
    const struct replicas *replicas = &sampler.memory->replicas;
    TRY(rotation_drive(sampler, replicas->all, false, error));
    /* A daemon of release 0.1.0 has only the digest of its rotation's end, so beside one, nothing
     * may change until all have got there. */
    uint32_t answered = watch_working(&sampler.memory->survey) |
                        survey_select(&sampler.memory->survey, STANDING_OK);
    if (answered & ~peers_with(replicas->peers, ISMR__FEATURE__FEATURE_LIVE_ROTATION))
        return rotation_finish(sampler, error);
    return confirm_if_done(sampler, error);
}
