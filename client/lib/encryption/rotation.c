#include "client/lib/encryption/rotation.h"

#include <inttypes.h>

#include <sodium.h>

#include "client/lib/encryption/digests.h"
#include "client/lib/encryption/samples.h"
#include "client/lib/home/escrow.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/quorum.h"
#include "client/lib/replication/staging.h"
#include "client/lib/replication/survey.h"
#include "common/base/scope.h"
#include "common/net/message.h"

status rotation_require_trust(struct memory *memory, struct error *error)
{
    const struct record *record = &memory->record;
    uint32_t distrusted =
        quorum_members(memory) & (record->distrust.suspects | record->distrust.doubted);
    if (!quorum_can_spare(memory, distrusted) &&
        trust_allow_token(record, distrusted, error) != OK) {
        if (record_is_rotating(record))
            error_set(error, ERR_CORRUPT, 0,
                      "%s. The old key is kept until a repair ends the rotation", error->message);
        return quorum_shortfall(memory, error);
    }
    FOR_PEERS (daemon, distrusted) {
        struct error reason;
        if (trust_allow_token(record, bit(daemon), &reason) != OK)
            quorum_leave_out(memory, daemon, &reason);
    }
    return OK;
}

/* What comes before a rotation, and need not wait for the survey. */
static status make_ready(struct sampler sampler, struct error *error)
{
    struct memory *memory = sampler.memory;
    const struct record *record = &memory->record;
    const struct ue_scheme *scheme = record->store.scheme;
    if (record->epoch >= scheme->last_epoch)
        return FAIL(error, ERR_INVALID,
                    "'%s' is at epoch %" PRIu64 ", the last that %s allows; copy it to a new store",
                    record->name, record->epoch, scheme->name);
    TRY(rotation_require_trust(memory, error));
    TRY(catch_up_start(memory, error));
    return sampler.sweep(sampler.context, error);
}

static status make_token(struct memory *memory, struct error *error)
{
    struct record *record = &memory->record;
    struct survey *survey = &memory->survey;
    const struct ue_scheme *scheme = record->store.scheme;
    TRY(catch_up_require(memory, error));
    /* The last rotation may have ended without a daemon, or before this keyring was recovered. */
    uint32_t sweeping = survey_sweeping(survey) & quorum_members(memory);
    FOR_PEERS (i, sweeping) {
        error_set(error, ERR_UNAVAILABLE, 0,
                  "%s has not finished the last rotation of '%s'; try again when it has",
                  record->servers[i].text, record->name);
        survey_demote(survey, i, STANDING_DOWN, error);
    }
    TRY(quorum_do_without(memory, sweeping, error));

    TRY(record_log_rotation(record, error));
    TRY(buffer_resize(&record->store.token, scheme->token_bytes, error));
    scheme->generate_key(record->store.next_key);
    TRY(scheme->generate_token(record->store.token.data, record->store.key, record->store.next_key,
                               error));
    record->store.tokenless = first_bits(record->server_count);
    survey_pass(survey, survey_select(survey, STANDING_OK), STANDING_BEHIND);
    return memory_save(memory, error);
}

status rotation_start(struct sampler sampler, struct error *error)
{
    TRY(make_ready(sampler, error));
    return make_token(sampler.memory, error);
}

static status ask_samples(struct sampler sampler, struct samples **samples, uint32_t daemons,
                          bool latest, struct error *error)
{
    SCOPED(spans_free) struct spans occupied = {0};
    TRY(sampler.list_occupied(sampler.context, &occupied, error));
    return samples_ask(samples, sampler.memory, &occupied, daemons, latest, error);
}

/* Those of `daemons` that may have the token. */
static uint32_t eligible(const struct memory *memory, uint32_t daemons)
{
    const struct distrust *distrust = &memory->record.distrust;
    return daemons & ~memory->left_out & ~distrust->suspects & ~distrust->doubted;
}

/* Whoever may come to hold the token is on record before it is sent. */
static status note_holders(struct memory *memory, uint32_t daemons, struct error *error)
{
    struct record *record = &memory->record;
    quorum_note_use(memory);
    if (!(record->store.tokenless & daemons))
        return OK;
    record->store.tokenless &= ~daemons;
    return memory_save(memory, error);
}

static status send_token(struct memory *memory, uint32_t daemons, struct dropouts *dropouts,
                         struct error *error)
{
    const struct record *record = &memory->record;
    SCOPED(buffer_free) struct buffer escrow = {0};
    TRY(note_holders(memory, daemons, error));
    daemons = eligible(memory, daemons); /* the save takes in what readers have found meanwhile */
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

static uint32_t waiting_for_token(const struct memory *memory, uint32_t daemons)
{
    return eligible(memory, daemons) & survey_select(&memory->survey, STANDING_BEHIND);
}

/* The daemons that wait for the token have been asked for `samples`, if there are any. */
static status hand_out(struct sampler sampler, struct samples *samples, uint32_t daemons, bool wait,
                       struct error *error)
{
    struct memory *memory = sampler.memory;
    SCOPED(free_pointer) struct dropouts *dropouts = scoped_calloc(1, sizeof *dropouts);
    if (!dropouts)
        return FAIL_MEMORY(error);
    uint32_t sampled = samples ? waiting_for_token(memory, daemons) : 0;
    if (sampled)
        TRY(samples_inspect(samples, sampler.trust, sampled, dropouts, error));
    daemons = eligible(memory, daemons) & ~dropouts->daemons;
    uint32_t needy = daemons & (sampled | stalled(&memory->survey));
    if (needy)
        TRY(send_token(memory, needy, dropouts, error));
    if (wait)
        TRY(watch_rotation(memory, daemons, dropouts, error));
    demote_dropouts(&memory->survey, dropouts, wait);
    return OK;
}

status rotation_launch(struct sampler sampler, struct error *error)
{
    struct memory *memory = sampler.memory;
    SCOPED(samples_end) struct samples *samples = NULL;
    TRY(make_ready(sampler, error));
    TRY(ask_samples(sampler, &samples, eligible(memory, quorum_members(memory)), false, error));
    TRY(make_token(memory, error));
    TRY(samples_renew(samples, waiting_for_token(memory, quorum_members(memory)), error));
    return hand_out(sampler, samples, quorum_members(memory), false, error);
}

status rotation_drive(struct sampler sampler, uint32_t daemons, bool wait, struct error *error)
{
    struct memory *memory = sampler.memory;
    SCOPED(samples_end) struct samples *samples = NULL;
    TRY(catch_up_survey(memory, EVERY_DAEMON, error));
    daemons = eligible(memory, daemons);
    if (waiting_for_token(memory, daemons))
        TRY(ask_samples(sampler, &samples, waiting_for_token(memory, daemons), false, error));
    return hand_out(sampler, samples, daemons, wait, error);
}

/* The daemons that may have been sent the token, and that the rotation ends without. Nothing shows
 * that they have erased it. */
static uint32_t stray_holders(const struct memory *memory)
{
    const struct survey *survey = &memory->survey;
    uint32_t servers = first_bits(memory->record.server_count);
    uint32_t holders = servers & ~memory->record.store.tokenless,
             takers = survey_token_takers(survey);
    /* In a move the newcomer has the place of the daemon that leaves, and so stands for it here. */
    uint32_t leaving = holders & ~takers ? memory->replicas.all & ~servers : 0;
    return (holders & memory->left_out) | (leaving & (~takers | watch_working(survey)));
}

status rotation_conclude(struct memory *memory, struct error *error)
{
    struct record *record = &memory->record;
    uint32_t strays = stray_holders(memory);
    if (strays)
        TRY(record_log_leaked_token(record, record->epoch + 1, error));
    quorum_note_use(memory);
    record_note_missed(record, memory->left_out, record->now.version + 1);
    TRY(record_log_epoch(record, error));
    record->epoch++;
    memcpy(record->store.key, record->store.next_key, sizeof record->store.key);
    sodium_memzero(record->store.next_key, sizeof record->store.next_key);
    buffer_free(&record->store.token);
    record->store.changed = false;
    TRY(memory_save(memory, error));

    survey_pass(&memory->survey, survey_select(&memory->survey, STANDING_BEHIND), STANDING_STALE);
    FOR_PEERS (i, strays)
        observer_notice(memory->observer,
                        "%s may have taken the token of epoch %" PRIu64 " of '%s', and has not "
                        "finished with it. So that token counts as leaked, and leads whoever has "
                        "the old key to the new one",
                        peers_url(memory->replicas.peers, i)->text, record->epoch, record->name);
    return OK;
}

bool rotation_is_done(const struct memory *memory)
{
    const struct survey *survey = &memory->survey;
    return !(quorum_members(memory) &
             (~survey_select(survey, STANDING_OK) | survey_sweeping(survey)));
}

static status require_enough(struct memory *memory, struct error *error)
{
    const struct survey *survey = &memory->survey;
    TRY(rotation_require_trust(memory, error));
    TRY(survey_complain(survey, survey_select(survey, STANDING_AHEAD), error));
    return quorum_do_without(memory, ~survey_select(survey, STANDING_OK), error);
}

static status do_without_dropouts(struct memory *memory, const struct dropouts *dropouts,
                                  struct error *error)
{
    if (!quorum_can_spare(memory, dropouts->daemons) && dropouts_result(dropouts, error) != OK)
        return quorum_shortfall(memory, error);
    FOR_PEERS (daemon, dropouts->daemons)
        quorum_leave_out(memory, daemon, &dropouts->reasons[daemon]);
    return OK;
}

static status sample_results(struct sampler sampler, struct error *error)
{
    struct memory *memory = sampler.memory;
    SCOPED(samples_end) struct samples *samples = NULL;
    SCOPED(free_pointer) struct dropouts *dropouts = scoped_calloc(1, sizeof *dropouts);
    if (!dropouts)
        return FAIL_MEMORY(error);
    TRY(ask_samples(sampler, &samples, quorum_members(memory), true, error));
    TRY(samples_inspect(samples, sampler.trust, quorum_members(memory), dropouts, error));
    TRY(rotation_require_trust(memory, error));
    return do_without_dropouts(memory, dropouts, error);
}

/* Makes sure that the data has come through on some honest daemon. More daemons than may collude
 * show that by agreeing. Fewer could all be lying, so one of their replicas is read whole. */
static status prove_results(struct sampler sampler, struct error *error)
{
    struct memory *memory = sampler.memory;
    SCOPED(free_pointer) struct dropouts *dissent = scoped_calloc(1, sizeof *dissent);
    if (!dissent)
        return FAIL_MEMORY(error);
    for (;;) {
        uint32_t agreed;
        TRY(digests_compare(memory, &agreed, dissent, error));
        if (!quorum_can_spare(memory, dissent->daemons) && dropouts_result(dissent, error) != OK)
            return FAIL(error, error->status, "%s. The old key is kept", error->message);
        if (peer_total(agreed) > memory->record.now.collude)
            return do_without_dropouts(memory, dissent, error);

        unsigned witness =
            (unsigned)__builtin_ctz(agreed ? agreed : quorum_members(memory) & ~dissent->daemons);
        struct error failure;
        if (sampler.authenticate(sampler.context, witness, &failure) == OK)
            return do_without_dropouts(memory, dissent, error);
        if (memory->observer->cancelled || !quorum_can_spare(memory, bit(witness)))
            return FAIL(error, failure.status, "%s. The old key is kept", failure.message);
        quorum_leave_out(memory, witness, &failure);
    }
}

status rotation_confirm(struct sampler sampler, struct error *error)
{
    struct memory *memory = sampler.memory;
    /* Refuse before sampling. Otherwise every command on the store would read from a suspect again,
     * and give it another chance to learn from a failure. */
    TRY(require_enough(memory, error));
    if (!rotation_is_done(memory))
        return FAIL(error, ERR_UNAVAILABLE, "the daemons of '%s' are still rotating it; try again",
                    memory->record.name);
    /* Samples come before digests, because they can name the daemon at fault. */
    TRY(sample_results(sampler, error));
    TRY(prove_results(sampler, error));
    TRY(rotation_conclude(memory, error));
    /* A recovered keyring should know of a leak. If this fails, the next change tells the escrows.
     */
    const struct record *record = &memory->record;
    if (record_has_leaked_token(record, record->epoch) && record->recovery.set &&
        record->next.version == 0)
        ignore(staging_renew_escrow(&memory->replicas, quorum_members(memory), error));
    return OK;
}

status rotation_finish(struct sampler sampler, struct error *error)
{
    if (!record_is_rotating(&sampler.memory->record))
        return OK;
    TRY(rotation_drive(sampler, sampler.memory->replicas.all, true, error));
    TRY(catch_up_refill(sampler.memory, error));
    return rotation_confirm(sampler, error);
}

/* Confirms the rotation unless it is still under way on daemons that are all sound. */
static status confirm_if_done(struct sampler sampler, struct error *error)
{
    TRY(require_enough(sampler.memory, error));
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
    TRY(catch_up_refill(sampler.memory, error));
    return confirm_if_done(sampler, error);
}
