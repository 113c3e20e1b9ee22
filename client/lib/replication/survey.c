#include "client/lib/replication/survey.h"

#include <inttypes.h>
#include <stdlib.h>

#include <sodium.h>

#include "common/net/message.h"

static bool is_head(ProtobufCBinaryData head, const struct snapshot *snapshot)
{
    return snapshot->version > 0 && same_bytes(head, snapshot->head, ID_BYTES);
}

static bool has_our_token(const struct record *record, const Ismr__Update *update)
{
    uint8_t hash[32];
    if (!record_is_rotating(record) || !update || update->token_hash.len != sizeof hash)
        return false;
    crypto_generichash(hash, sizeof hash, record->store.token.data, record->store.token.size, NULL,
                       0);
    return sodium_memcmp(hash, update->token_hash.data, sizeof hash) == 0;
}

static bool has_our_label(const struct record *record, const struct replica *replica)
{
    const struct buffer *label = &record->now.label;
    if (!record->is_table || !replica->report->label_is_known)
        return same_bytes(replica->report->state->label, label->data, label->size);
    /* The record may have moved on since the daemon was asked. */
    uint8_t hash[SHA256_BYTES];
    sha256(hash, label->data, label->size);
    return memcmp(hash, replica->known_label, sizeof hash) == 0;
}

static bool has_our_shape(const struct record *record, const struct replica *replica)
{
    const struct snapshot *now = &record->now;
    const Ismr__Status *report = replica->report;
    return report->settings && report->settings->slot_bytes == now->slot_bytes &&
           report->state->slots == now->slots && has_our_label(record, replica);
}

bool report_is_paused(const Ismr__Status *report)
{
    return report->need_update && !(report->update && report->update->new_epoch);
}

static enum standing judge_report(const struct record *record, const struct replica *replica)
{
    const Ismr__Status *report = replica->report;
    const Ismr__Revision *at = report->state->revision;
    bool rotating = record_is_rotating(record);
    uint64_t latest = record->epoch + rotating;
    if (at->epoch > latest || at->version > record->now.version)
        return STANDING_AHEAD;
    if (at->epoch < record->epoch || at->version < record->now.version)
        return STANDING_STALE;
    if (!is_head(at->head, &record->now))
        return STANDING_AHEAD;
    if (!has_our_shape(record, replica))
        return STANDING_DAMAGED;

    bool ours = has_our_token(record, report->update);
    if (report_is_paused(report))
        return ours && at->epoch == record->epoch ? STANDING_ROTATING : STANDING_AHEAD;
    if (at->epoch < latest)
        return STANDING_BEHIND;
    /* A replica that was repaired in mid-rotation has seen no token. */
    return !rotating || ours || !report->update || report->update->token_hash.len == 0
               ? STANDING_OK
               : STANDING_AHEAD;
}

static enum standing judge_failure(const struct call *call)
{
    if (call->code == ISMR__CODE__CODE_NOT_FOUND)
        return STANDING_MISSING;
    if (call->code == ISMR__CODE__CODE_DAMAGED)
        return STANDING_DAMAGED;
    return call->error.status == ERR_DENIED ? STANDING_DENIED : STANDING_DOWN;
}

static void judge(struct survey *survey, unsigned daemon)
{
    const struct call *call = &survey->round.calls[daemon];
    struct replica *replica = &survey->replica[daemon];
    if (!call->reply) {
        survey_demote(survey, daemon, judge_failure(call), &call->error);
        return;
    }
    const Ismr__Status *report = call->reply->status;
    if (report)
        replica->prepared = report->prepared;
    if (report && report->state && report->state->revision) {
        replica->report = report;
        replica->standing = judge_report(survey->replicas->record, replica);
    } else {
        replica->standing = STANDING_MISSING;
    }
}

static void send_get_status(void *context, unsigned daemon, struct call *call)
{
    const struct survey *survey = context;
    Ismr__GetStatus body = ISMR__GET_STATUS__INIT;
    body.new_epoch = true;
    const struct record *record = survey->replicas->record;
    if (record->is_table) {
        uint8_t *hash = survey->replica[daemon].known_label;
        sha256(hash, record->now.label.data, record->now.label.size);
        body.known_label = message_bytes(hash, SHA256_BYTES);
    }
    Ismr__Request request = replicas_request(survey->replicas, ISMR__REQUEST__BODY_GET_STATUS);
    request.get_status = &body;
    call_start(survey->replicas->peers, daemon, &request, call);
}

status survey_open(struct survey *survey, const struct replicas *replicas, struct error *error)
{
    survey->replicas = replicas;
    survey->replica = calloc(replicas->count, sizeof *survey->replica);
    if (!survey->replica)
        return FAIL_MEMORY(error);
    return round_open(&survey->round, replicas->peers, 0, send_get_status, survey, error);
}

void survey_close(struct survey *survey)
{
    round_end(&survey->round);
    free(survey->replica);
    *survey = (struct survey){0};
}

void survey_ask(struct survey *survey, uint32_t daemons)
{
    FOR_PEERS (daemon, daemons)
        survey->replica[daemon] = (struct replica){.standing = STANDING_UNKNOWN};
    round_ask(&survey->round, daemons);
}

status survey_poll(struct survey *survey, int limit_ms, struct error *error)
{
    struct round *round = &survey->round;
    TRY(round_poll(round, limit_ms, error));
    FOR_PEERS (daemon, (round->answered | round->failed) & survey_select(survey, STANDING_UNKNOWN))
        judge(survey, daemon);
    return OK;
}

status survey_take(struct survey *survey, struct error *error)
{
    survey_ask(survey, survey->replicas->all);
    while (survey_select(survey, STANDING_UNKNOWN))
        TRY(survey_poll(survey, WAIT_FOREVER, error));
    return OK;
}

void survey_demote(struct survey *survey, unsigned daemon, enum standing standing,
                   const struct error *reason)
{
    survey->replica[daemon].standing = standing;
    survey->replica[daemon].trouble = *reason;
}

void survey_pass(struct survey *survey, uint32_t daemons, enum standing standing)
{
    FOR_PEERS (daemon, daemons)
        survey->replica[daemon].standing = standing;
}

uint32_t survey_select(const struct survey *survey, enum standing standing)
{
    uint32_t daemons = 0;
    FOR_PEERS (i, survey->replicas->all)
        daemons |= survey->replica[i].standing == standing ? bit(i) : 0;
    return daemons;
}

uint32_t survey_sweeping(const struct survey *survey)
{
    uint64_t latest = replicas_revision(survey->replicas, true).epoch;
    uint32_t daemons = 0;
    FOR_PEERS (i, survey->replicas->all) {
        const Ismr__Status *report = survey->replica[i].report;
        if (report && report->need_update && !report_is_paused(report) &&
            report->state->revision->epoch == latest)
            daemons |= bit(i);
    }
    return daemons;
}

uint32_t survey_untouchable(const struct survey *survey)
{
    return survey_select(survey, STANDING_DENIED) | survey_select(survey, STANDING_DOWN) |
           survey_select(survey, STANDING_AHEAD);
}

uint32_t survey_token_takers(const struct survey *survey)
{
    uint32_t daemons = 0;
    FOR_PEERS (i, survey->replicas->all) {
        const Ismr__Status *report = survey->replica[i].report;
        daemons |= report && has_our_token(survey->replicas->record, report->update) ? bit(i) : 0;
    }
    return daemons;
}

uint32_t survey_forked(const struct survey *survey)
{
    uint32_t daemons = 0;
    FOR_PEERS (i, survey_select(survey, STANDING_STALE)) {
        const Ismr__Status *report = survey->replica[i].report;
        if (report && record_has_rival(survey->replicas->record, report->state->revision->version,
                                       report->state->revision->head))
            daemons |= bit(i);
    }
    return daemons;
}

uint32_t survey_preparers(const struct survey *survey, const struct snapshot *snapshot)
{
    uint32_t daemons = 0;
    FOR_PEERS (i, survey->replicas->all)
        daemons |= is_head(survey->replica[i].prepared, snapshot) ? bit(i) : 0;
    return daemons;
}

uint32_t survey_committers(const struct survey *survey, const struct snapshot *snapshot)
{
    uint32_t daemons = 0;
    FOR_PEERS (i, survey->replicas->all) {
        const Ismr__Status *report = survey->replica[i].report;
        daemons |= report && is_head(report->state->revision->head, snapshot) ? bit(i) : 0;
    }
    return daemons;
}

static status describe(const struct survey *survey, unsigned index, struct error *error)
{
    const struct record *record = survey->replicas->record;
    const struct replica *replica = &survey->replica[index];
    const char *name = record->name, *url = peers_url(survey->replicas->peers, index)->text;
    const Ismr__Revision *at = replica->report ? replica->report->state->revision : NULL;

    if (at && replica->standing == STANDING_AHEAD)
        return FAIL(error, ERR_UNAVAILABLE,
                    "this keyring is stale: it has '%s' at epoch %" PRIu64 ", version %" PRIu64
                    ", but another copy has changed or rotated it since (%s reports epoch %" PRIu64
                    ", version %" PRIu64 "). Use the keyring that made the last change, or a "
                    "recovery key",
                    name, record->epoch, record->now.version, url, at->epoch, at->version);
    if (at && (survey_forked(survey) & bit(index)))
        return FAIL(error, ERR_UNAVAILABLE,
                    "%s has a version %" PRIu64 " of '%s' that another keyring made. Get what you "
                    "need of it with that keyring; `ismr repair %s` then overwrites it",
                    url, at->version, name, name);
    if (at && replica->standing == STANDING_STALE)
        return FAIL(error, ERR_UNAVAILABLE,
                    "%s has an old copy of '%s' (epoch %" PRIu64 ", version %" PRIu64
                    "); run `ismr repair %s`",
                    url, name, at->epoch, at->version, name);
    switch (replica->standing) {
    case STANDING_MISSING:
        return FAIL(error, ERR_UNAVAILABLE, "%s has no copy of '%s'; run `ismr repair %s`", url,
                    name, name);
    case STANDING_DAMAGED:
        return FAIL(error, ERR_UNAVAILABLE, "%s has a damaged copy of '%s'; run `ismr repair %s`",
                    url, name, name);
    case STANDING_BEHIND:
    case STANDING_ROTATING:
        if (replica->trouble.status != OK)
            break;
        return FAIL(error, ERR_UNAVAILABLE,
                    "%s has not finished the rotation of '%s'; run `ismr rotate %s`", url, name,
                    name);
    default:
        if (replica->trouble.status == OK)
            return FAIL(error, ERR_UNAVAILABLE, "%s has not answered", url);
    }
    *error = replica->trouble;
    return error->status;
}

status survey_complain(const struct survey *survey, uint32_t daemons, struct error *error)
{
    /* A stale keyring or a wrong identity explains the other daemons' troubles, so it is named
     * first. */
    uint32_t worst = daemons & survey_select(survey, STANDING_AHEAD);
    if (!worst)
        worst = daemons & survey_select(survey, STANDING_DENIED);
    if (!worst)
        worst = daemons;
    return worst ? describe(survey, (unsigned)__builtin_ctz(worst), error) : OK;
}
