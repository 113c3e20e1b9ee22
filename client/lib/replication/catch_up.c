#include "client/lib/replication/catch_up.h"

#include "client/lib/home/cache.h"
#include "client/lib/replication/confirmation.h"
#include "client/lib/replication/quorum.h"
#include "client/lib/replication/staging.h"
#include "common/base/clock.h"

#define LAGGARD_WAIT_MS 1000

/* Tells each daemon that has prepared `snapshot` to commit it, once in a survey, and asks it anew.
 * The new report shows whether that worked. */
static void remind(struct memory *memory, const struct snapshot *snapshot)
{
    struct error ignored;
    uint32_t daemons = survey_preparers(&memory->survey, snapshot) & ~memory->reminded;
    FOR_PEERS (daemon, daemons) {
        memory->reminded |= bit(daemon);
        ignore(staging_send_commit(&memory->replicas, bit(daemon), snapshot->head,
                                   (ProtobufCBinaryData){0}, NULL, &ignored));
        survey_ask(&memory->survey, bit(daemon));
    }
}

static status take_reports(struct memory *memory, bool may_commit, int limit_ms,
                           struct error *error)
{
    TRY(survey_poll(&memory->survey, limit_ms, error));
    quorum_ration_waits(memory);
    if (memory->record.next.version == 0)
        record_note_in_step(&memory->record, survey_select(&memory->survey, STANDING_OK));
    if (may_commit) {
        remind(memory, &memory->record.now);
        remind(memory, &memory->record.next);
    }
    return OK;
}

static status await_enough(struct memory *memory, bool may_commit, unsigned enough,
                           struct error *error)
{
    const struct survey *survey = &memory->survey;
    TRY(take_reports(memory, may_commit, 0, error));
    while (survey_select(survey, STANDING_UNKNOWN) &&
           peer_total(survey_select(survey, STANDING_OK)) < enough)
        TRY(take_reports(memory, may_commit, WAIT_FOREVER, error));
    return OK;
}

/* The wait is short, so that a daemon which stays frozen does not hold up commands that can do
 * without it. */
static status await_laggards(struct memory *memory, struct error *error)
{
    const struct survey *survey = &memory->survey;
    for (uint64_t now = clock_ms(), deadline = now + LAGGARD_WAIT_MS;
         survey_select(survey, STANDING_UNKNOWN) && now < deadline; now = clock_ms())
        TRY(take_reports(memory, true, (int)(deadline - now), error));

    uint32_t may_lag =
        survey_select(survey, STANDING_UNKNOWN) | survey_select(survey, STANDING_DOWN) |
        survey_select(survey, STANDING_DENIED) | survey_preparers(survey, &memory->record.now);
    if (!may_lag) {
        confirmation_spread(survey);
        cache_forget_laggards(memory->home, memory->record.id);
    }
    return OK;
}

static status run(struct memory *memory, bool may_commit, unsigned enough, struct error *error)
{
    memory->reminded = 0;
    memory->surveyed = memory->lock.exclusive;
    survey_ask(&memory->survey, memory->replicas.all);
    TRY(await_enough(memory, may_commit, enough, error));
    if (may_commit && cache_has_laggards(memory->home, memory->record.id))
        return await_laggards(memory, error);
    /* The note of laggards lies in a cache, so a daemon can turn out to have lagged without one. */
    if (memory->reminded)
        confirmation_spread(&memory->survey);
    return OK;
}

static bool may_remind(const struct memory *memory)
{
    return memory->lock.held || memory->follows;
}

status catch_up_survey(struct memory *memory, unsigned enough, struct error *error)
{
    return run(memory, may_remind(memory), enough, error);
}

status catch_up_unlocked(struct memory *memory, struct error *error)
{
    return run(memory, true, EVERY_DAEMON, error);
}

status catch_up_wait(struct memory *memory, unsigned enough, struct error *error)
{
    return await_enough(memory, may_remind(memory), enough, error);
}

status catch_up_start(struct memory *memory, struct error *error)
{
    return memory->surveyed ? OK : catch_up_survey(memory, 0, error);
}

static status await_everyone(struct memory *memory, struct error *error)
{
    return memory->surveyed ? catch_up_wait(memory, EVERY_DAEMON, error)
                            : catch_up_survey(memory, EVERY_DAEMON, error);
}

/* A daemon that has lost a copy which it once had is left to a repair. */
static uint32_t outdated_members(const struct memory *memory)
{
    const struct survey *survey = &memory->survey;
    return quorum_members(memory) &
           (survey_select(survey, STANDING_STALE) |
            (survey_select(survey, STANDING_MISSING) & record_lagging(&memory->record)));
}

/* Fails if going on could undo a change: another keyring's, or the one in the journal. */
static status refuse_conflicts(const struct memory *memory, struct error *error)
{
    const struct survey *survey = &memory->survey;
    uint32_t ahead = survey_select(survey, STANDING_AHEAD);
    if (memory->record.next.version == 0)
        return survey_complain(survey, ahead | survey_forked(survey), error);
    /* A daemon that has just committed the journal would pass for one that is ahead. */
    TRY(survey_complain(survey, ahead & ~survey_committers(survey, &memory->record.next), error));
    uint32_t troubled = memory->replicas.all & ~survey_select(survey, STANDING_OK) & ~ahead;
    if (survey_complain(survey, troubled, error) != OK)
        return FAIL(error, error->status,
                    "%s. An earlier change to '%s' is unfinished, and waits for it", error->message,
                    memory->record.name);
    return FAIL(error, ERR_UNAVAILABLE,
                "an earlier change to '%s' is unfinished; try again, or run `ismr repair %s`",
                memory->record.name, memory->record.name);
}

static status refill(struct memory *memory, uint32_t daemons, struct error *error)
{
    const struct survey *survey = &memory->survey;
    if (memory->refill(memory, daemons, error) == OK) {
        /* A fresh copy takes the place of any token that the daemon had. */
        memory->record.store.tokenless |=
            daemons & survey_select(survey, STANDING_OK) & ~survey_token_takers(survey);
        return OK;
    }
    if (memory->observer->cancelled)
        return error->status;
    if (!quorum_can_spare(memory, daemons))
        return quorum_shortfall(memory, error);
    unsigned daemon = (unsigned)__builtin_ctz(daemons);
    error_set(error, error->status, 0, "%s could not be caught up: %s",
              memory->record.servers[daemon].text, error->message);
    quorum_leave_out(memory, daemon, error);
    return OK;
}

status catch_up_refill(struct memory *memory, struct error *error)
{
    TRY(await_everyone(memory, error));
    uint32_t daemons = outdated_members(memory);
    if (!daemons || !memory->refill || !survey_select(&memory->survey, STANDING_OK))
        return OK;
    TRY(refuse_conflicts(memory, error));
    /* Daemons that share a copy share its failure, so under a quorum each gets its own. */
    if (!memory->quorum)
        return refill(memory, daemons, error);
    FOR_PEERS (daemon, daemons)
        TRY(refill(memory, bit(daemon), error));
    return await_everyone(memory, error);
}

static status require_enough(struct memory *memory, uint32_t excused, struct error *error)
{
    TRY(refuse_conflicts(memory, error));
    return quorum_do_without(memory, ~survey_select(&memory->survey, STANDING_OK) & ~excused,
                             error);
}

status catch_up_require(struct memory *memory, struct error *error)
{
    TRY(catch_up_refill(memory, error));
    return require_enough(memory, 0, error);
}

status catch_up_admit(struct memory *memory, uint32_t *outdated, struct error *error)
{
    TRY(await_everyone(memory, error));
    /* With no daemon in step, nothing shows that this keyring is the live one. */
    *outdated = survey_select(&memory->survey, STANDING_OK) ? outdated_members(memory) : 0;
    return require_enough(memory, *outdated, error);
}
