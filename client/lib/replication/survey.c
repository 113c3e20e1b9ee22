#include "client/lib/replication/survey.h"

#include <inttypes.h>

#include <sodium.h>
#include <uv.h>

#include "client/lib/home/cache.h"
#include "client/lib/replication/confirmation.h"
#include "common/net/message.h"

#define LAGGARD_WAIT_MS 1000

static bool is_head(ProtobufCBinaryData head, const struct snapshot *snapshot)
{
    return snapshot->version > 0 && head.len == ID_BYTES &&
           memcmp(head.data, snapshot->head, ID_BYTES) == 0;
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

static bool has_our_shape(const struct snapshot *now, const Ismr__Status *report)
{
    ProtobufCBinaryData label = report->state->label;
    return report->settings && report->settings->slot_bytes == now->slot_bytes &&
           report->state->slots == now->slots && label.len == now->label.size &&
           (label.len == 0 || memcmp(label.data, now->label.data, label.len) == 0);
}

static enum standing judge_report(const struct record *record, const Ismr__Status *report)
{
    const Ismr__Revision *at = report->state->revision;
    bool rotating = record_is_rotating(record);
    uint64_t latest = record->epoch + rotating;
    if (at->epoch > latest || at->version > record->now.version)
        return STANDING_AHEAD;
    if (at->epoch < record->epoch || at->version < record->now.version)
        return STANDING_STALE;
    if (!is_head(at->head, &record->now))
        return STANDING_AHEAD;
    if (!has_our_shape(&record->now, report))
        return STANDING_DAMAGED;

    bool ours = has_our_token(record, report->update);
    if (report->need_update)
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

static void ask(struct replicas *replicas, unsigned index)
{
    struct replica *replica = &replicas->replica[index];
    Ismr__GetStatus body = ISMR__GET_STATUS__INIT;
    Ismr__Request request = replicas_request(replicas, ISMR__REQUEST__BODY_GET_STATUS);
    request.get_status = &body;
    call_end(&replica->call);
    replica->standing = STANDING_UNKNOWN;
    replica->report = NULL;
    call_start(replicas->peers, index, &request, &replica->call);
}

/* Only a change that the record names is committed: the daemon's word is never enough. */
static void nudge(struct replicas *replicas, unsigned index, ProtobufCBinaryData prepared)
{
    Ismr__Commit body = ISMR__COMMIT__INIT;
    Ismr__Request request = replicas_request(replicas, ISMR__REQUEST__BODY_COMMIT);
    struct error ignored;
    uint32_t failed;
    body.change = prepared;
    request.commit = &body;
    replicas->replica[index].nudged = true;
    ignore(replicas_ask(replicas, bit(index), &request, &failed, &ignored));
    ask(replicas, index);
}

static void judge(struct replicas *replicas, unsigned index)
{
    const struct record *record = &replicas->record;
    struct replica *replica = &replicas->replica[index];
    if (!replica->call.reply) {
        replica->standing = judge_failure(&replica->call);
        return;
    }
    const Ismr__Status *report = replica->call.reply->status;
    if (report && replicas->lock.held && !replica->nudged &&
        (is_head(report->prepared, &record->now) || is_head(report->prepared, &record->next))) {
        nudge(replicas, index, report->prepared);
    } else if (!report || !report->state || !report->state->revision) {
        replica->standing = STANDING_MISSING;
    } else {
        replica->report = report;
        replica->standing = judge_report(record, report);
    }
}

status survey_wait(struct replicas *replicas, unsigned enough, struct error *error)
{
    for (;;) {
        bool judged = false;
        for (unsigned i = 0; i < replicas->count; i++) {
            if (replicas->replica[i].standing == STANDING_UNKNOWN &&
                replicas->replica[i].call.done) {
                judge(replicas, i);
                judged = true;
            }
        }
        if (!survey_select(replicas, STANDING_UNKNOWN) ||
            (unsigned)__builtin_popcount(survey_select(replicas, STANDING_OK)) >= enough)
            return OK;
        if (!judged)
            TRY(peers_wait(replicas->peers, WAIT_FOREVER, error));
    }
}

static bool may_lag(const struct replicas *replicas, unsigned index)
{
    const struct replica *replica = &replicas->replica[index];
    const Ismr__Status *report = replica->call.reply ? replica->call.reply->status : NULL;
    return replica->standing == STANDING_UNKNOWN || replica->standing == STANDING_DOWN ||
           replica->standing == STANDING_DENIED ||
           (report && is_head(report->prepared, &replicas->record.now));
}

/* Judging a report is what sends a missed Commit again. The wait for reports is short, so that a
 * daemon which stays frozen does not hold up commands that can do without it. */
static status await_laggards(struct replicas *replicas, struct error *error)
{
    uint64_t began_ns = uv_hrtime(), waited_ms = 0;
    while (survey_select(replicas, STANDING_UNKNOWN) && waited_ms < LAGGARD_WAIT_MS) {
        TRY(peers_wait(replicas->peers, (int)(LAGGARD_WAIT_MS - waited_ms), error));
        TRY(survey_wait(replicas, 0, error));
        waited_ms = (uv_hrtime() - began_ns) / 1000000;
    }
    for (unsigned i = 0; i < replicas->count; i++)
        if (may_lag(replicas, i))
            return OK;
    confirmation_spread(replicas);
    cache_forget_laggards(replicas->home, replicas->record.id);
    return OK;
}

status survey_start(struct replicas *replicas, unsigned enough, struct error *error)
{
    for (unsigned i = 0; i < replicas->count; i++) {
        replicas->replica[i].nudged = false;
        ask(replicas, i);
    }
    TRY(survey_wait(replicas, enough, error));
    if (replicas->lock.held && cache_has_laggards(replicas->home, replicas->record.id))
        return await_laggards(replicas, error);
    /* The reminder lies in a cache, so a daemon can turn out to have lagged without one. */
    bool nudged = false;
    for (unsigned i = 0; i < replicas->count; i++)
        nudged |= replicas->replica[i].nudged;
    if (nudged)
        confirmation_spread(replicas);
    return OK;
}

uint32_t survey_select(const struct replicas *replicas, enum standing standing)
{
    uint32_t daemons = 0;
    for (unsigned i = 0; i < replicas->count; i++)
        daemons |= replicas->replica[i].standing == standing ? bit(i) : 0;
    return daemons;
}

uint32_t survey_committers(const struct replicas *replicas, const struct snapshot *snapshot)
{
    uint32_t daemons = 0;
    for (unsigned i = 0; i < replicas->count; i++) {
        const Ismr__Status *report = replicas->replica[i].report;
        daemons |= report && is_head(report->state->revision->head, snapshot) ? bit(i) : 0;
    }
    return daemons;
}

static status describe(const struct replicas *replicas, unsigned index, struct error *error)
{
    const struct record *record = &replicas->record;
    const struct replica *replica = &replicas->replica[index];
    const char *name = record->name, *url = peers_url(replicas->peers, index)->text;
    const Ismr__Revision *at = replica->report ? replica->report->state->revision : NULL;

    if (at && replica->standing == STANDING_AHEAD)
        return FAIL(error, ERR_UNAVAILABLE,
                    "this keyring is stale: it has '%s' at epoch %" PRIu64 ", version %" PRIu64
                    ", but another copy has changed or rotated it since (%s reports epoch %" PRIu64
                    ", version %" PRIu64 "). Use the keyring that made the last change, or a "
                    "recovery key",
                    name, record->epoch, record->now.version, url, at->epoch, at->version);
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
        if (replica->call.error.status != OK)
            break;
        return FAIL(error, ERR_UNAVAILABLE,
                    "%s has not finished the rotation of '%s'; run `ismr rotate %s`", url, name,
                    name);
    default:
        if (replica->call.error.status == OK)
            return FAIL(error, ERR_UNAVAILABLE, "%s has not answered", url);
    }
    *error = replica->call.error;
    return error->status;
}

status survey_complain(const struct replicas *replicas, uint32_t daemons, struct error *error)
{
    /* These two explain the others' troubles, so they come first. */
    uint32_t worst = daemons & survey_select(replicas, STANDING_AHEAD);
    if (!worst)
        worst = daemons & survey_select(replicas, STANDING_DENIED);
    if (!worst)
        worst = daemons;
    return worst ? describe(replicas, (unsigned)__builtin_ctz(worst), error) : OK;
}

status survey_require_all(struct replicas *replicas, struct error *error)
{
    TRY(survey_start(replicas, EVERY_DAEMON, error));
    uint32_t troubled = first_bits(replicas->count) & ~survey_select(replicas, STANDING_OK);
    /* A daemon that has just committed the journal would pass for one that is ahead. */
    if (replicas->record.next.version == 0)
        return survey_complain(replicas, troubled, error);
    TRY(survey_complain(replicas, troubled & ~survey_select(replicas, STANDING_AHEAD), error));
    return FAIL(error, ERR_UNAVAILABLE,
                "an earlier change to '%s' is unfinished; try again, or run `ismr repair %s`",
                replicas->record.name, replicas->record.name);
}
