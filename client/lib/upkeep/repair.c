/* Verifying and repairing: the same checkup, with or without its writes. */
#include <inttypes.h>

#include "client/lib/encryption/rotation.h"
#include "client/lib/handle.h"
#include "client/lib/home/cache.h"
#include "client/lib/home/keyring.h"
#include "client/lib/integrity/trust.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/confirmation.h"
#include "client/lib/replication/packing.h"
#include "client/lib/replication/survey.h"
#include "client/lib/upkeep/checkup.h"
#include "client/lib/upkeep/destroy.h"
#include "client/lib/upkeep/kind.h"
#include "client/lib/upkeep/report.h"
#include "common/base/scope.h"

static status plan_move(struct checkup *checkup, const ismr_repair_options *options,
                        struct error *error)
{
    struct memory *memory = &checkup->memory;
    struct record *record = &memory->record;
    struct url old, new;
    if (!options->old_url || !options->new_url)
        return FAIL(error, ERR_INVALID, "a move needs both the old daemon's URL and the new one's");
    TRY(url_parse(&old, options->old_url, error));
    TRY(url_parse(&new, options->new_url, error));
    int place = record_find_server(record, &old), taken = record_find_server(record, &new);
    /* An earlier run saved the move, and may have died before it erased the old copy. */
    if (place < 0 && taken >= 0)
        return memory_connect(memory, &old, error);
    if (place < 0)
        return FAIL(error, ERR_INVALID, "%s is not a daemon of '%s'; `ismr status %s` lists them",
                    old.text, record->name, record->name);
    if (taken >= 0 && taken != place)
        return FAIL(error, ERR_INVALID, "%s holds '%s' already; a daemon cannot be listed twice",
                    new.text, record->name);

    record->servers[place] = new;
    checkup->moved = bit((unsigned)place);
    if (taken == place) /* the same daemon, at another address */
        return memory_connect(memory, NULL, error);
    trust_restore(record, checkup->moved);
    return memory_connect(memory, &old, error);
}

static bool is_readable(const struct memory *memory, unsigned index)
{
    const struct record *record = &memory->record;
    const Ismr__Status *report = memory->survey.replica[index].report;
    return report && !report_is_paused(report) &&
           memory->survey.replica[index].standing != STANDING_AHEAD && report->settings &&
           report->settings->slot_bytes == record->now.slot_bytes &&
           report->state->revision->epoch >= record->epoch &&
           (kind_of(record)->old_copies_help ||
            report->state->revision->version == record->now.version);
}

static uint32_t unreachable(const struct checkup *checkup)
{
    const struct memory *memory = &checkup->memory;
    return checkup->members & (survey_select(&memory->survey, STANDING_DOWN) |
                               survey_select(&memory->survey, STANDING_DENIED));
}

static uint32_t readable(const struct checkup *checkup)
{
    const struct memory *memory = &checkup->memory;
    uint32_t daemons = 0;
    for (unsigned i = 0; i < memory->replicas.count; i++)
        daemons |= is_readable(memory, i) ? bit(i) : 0;
    return daemons & ~trust_barred(&checkup->store.trust, &memory->record);
}

/* Sorts the daemons by what the survey says of them. */
static status classify(struct checkup *checkup, struct error *error)
{
    struct memory *memory = &checkup->memory;
    uint32_t all = memory->replicas.all, ready = survey_select(&memory->survey, STANDING_OK);
    if (!readable(checkup)) {
        TRY(trust_refuse_barred(&checkup->store.trust, &memory->record, ready, error));
        status result = survey_complain(&memory->survey, all, error);
        return FAIL(error, survey_select(&memory->survey, STANDING_DAMAGED) ? ERR_CORRUPT : result,
                    "no daemon has a readable copy of '%s': %s", memory->record.name,
                    error->message);
    }
    checkup->absent = unreachable(checkup);
    checkup->out_of_step = checkup->members & ~ready & ~checkup->absent;
    /* The daemon that leaves is a spare, unless it has the only copy that is in step. */
    checkup->current = readable(checkup) & (ready & checkup->members ? checkup->members : all);
    checkup->current &= ready;
    checkup->spare = readable(checkup) & ~checkup->current;
    memset(checkup->tallies, 0, sizeof checkup->tallies);
    spans_free(&checkup->lost);
    return OK;
}

static status check_replicas(struct checkup *checkup, struct error *error)
{
    const struct kind *kind = kind_of(&checkup->memory.record);
    if (kind->load)
        TRY(kind->load(checkup, error));
    staging_open(&checkup->staging, &checkup->memory.replicas,
                 checkup->memory.record.now.slot_bytes);
    if (checkup->repairing && kind->catch_up) {
        TRY(classify(checkup, error));
        TRY(kind->catch_up(checkup, &checkup->compared, error));
    }
    /* If a daemon drops out, start again without it. */
    for (;;) {
        uint32_t before = readable(checkup);
        status result = classify(checkup, error);
        if (result == OK && !checkup->compared)
            result = kind->check(checkup, error);
        if (result == OK || !(before & ~readable(checkup)))
            return result;
    }
}

/* A daemon that missed the scan has not been repaired, however well it answers now. */
static status survey_again(struct memory *memory, uint32_t absent, struct error *error)
{
    TRY(catch_up_survey(memory, EVERY_DAEMON, error));
    FOR_PEERS (i, absent & survey_select(&memory->survey, STANDING_OK)) {
        struct error reason;
        error_set(&reason, ERR_UNAVAILABLE, 0,
                  "%s was out of reach during the repair; run it again",
                  memory->record.servers[i].text);
        survey_demote(&memory->survey, i, STANDING_DOWN, &reason);
    }
    return OK;
}

static status commit_repair(struct checkup *checkup, struct error *error)
{
    struct memory *memory = &checkup->memory;
    struct record *record = &memory->record;
    const struct kind *kind = kind_of(record);
    if (kind->relabel)
        TRY(kind->relabel(checkup, error));
    /* Sound replicas join the change if their label is outdated, or their escrow, which lists the
     * servers. */
    Ismr__Revision at = replicas_revision(&memory->replicas, true);
    uint32_t others = checkup->members & checkup->current & ~checkup->rewritten;
    if (checkup->relabelled || (checkup->moved && record->recovery.set))
        TRY(staging_begin(&checkup->staging, others & ~checkup->staging.begun, &at, false, error));
    TRY(staging_prepare(&checkup->staging, &record->now, error));
    return staging_commit(&checkup->staging, NULL, error);
}

static status conclude_repair(struct checkup *checkup, uint64_t slots, struct error *error)
{
    struct memory *memory = &checkup->memory;
    struct record *record = &memory->record;
    uint32_t absent = checkup->absent, leaving = memory->replicas.all & ~checkup->members;
    if (checkup->unmended && leaving)
        return OK; /* the move is not saved, since the old daemon may yet restore the losses */
    TRY(commit_repair(checkup, error));
    FOR_PEERS (i, checkup->members)
        checkup->tallies[i].repaired += checkup->tallies[i].bad == 0 ? checkup->caught_up[i] : 0;
    FOR_PEERS (i, checkup->rewritten)
        checkup->tallies[i].repaired =
            max64(checkup->tallies[i].bad, slots - spans_total(&checkup->lost));

    /* A cached hint may have been made of a daemon's copy as it was before the repair. */
    TRY(cache_erase_hints(memory->home, record, error));
    if (checkup->accident && !checkup->unmended)
        trust_restore(record, checkup->members & ~absent);
    if (!absent)
        snapshot_free(&record->next);
    /* Every replica has now been read through or written under the new key. That proves more than
     * equal digests would, so the rotation can end, unless a suspect is still at work on it. */
    uint32_t sweeping = survey_sweeping(&memory->survey) & checkup->members & ~checkup->rewritten;
    if (record_is_rotating(record) && !absent && !checkup->unmended && !sweeping)
        TRY(rotation_conclude(memory, error));
    else
        TRY(memory_save(memory, error));

    bool erase = spans_size(&checkup->lost) == 0 && !absent &&
                 !(leaving & survey_select(&memory->survey, STANDING_AHEAD));
    if (leaving && (!erase || destroy_on(&memory->replicas, leaving, NULL, error) != OK))
        observer_notice(memory->observer, "%s may still hold its copy of '%s'",
                        peers_url(memory->replicas.peers, record->server_count)->text,
                        record->name);
    TRY(survey_again(memory, absent, error));
    confirmation_spread(&memory->survey);
    uint32_t sound = checkup->members & survey_select(&memory->survey, STANDING_OK);
    return spans_size(&checkup->lost) == 0 ? packing_mend(&memory->replicas, sound, error) : OK;
}

static const char *remedy_for_losses(const struct checkup *checkup)
{
    if (unreachable(checkup))
        return checkup->unmended && checkup->moved
                   ? "bring the others back, or add --trust to accept the loss"
                   : "bring the others back, and run `ismr repair`";
    return kind_of(&checkup->memory.record)->remedy(checkup);
}

static status judge_outcome(struct checkup *checkup, struct error *error)
{
    const struct memory *memory = &checkup->memory;
    const struct record *record = &memory->record;
    const struct spans *lost = &checkup->lost;
    const struct kind *kind = kind_of(record);
    if (kind->list_losses)
        TRY(kind->list_losses(checkup, error));
    if (spans_size(lost) > 0)
        return FAIL(error, ERR_CORRUPT,
                    "%" PRIu64 " slots of '%s', from slot %" PRIu64
                    " on, are damaged on every daemon that answered; %s",
                    spans_total(lost), record->name, spans_data(lost)->first,
                    remedy_for_losses(checkup));

    /* A daemon may also have been caught while it served the directory. */
    uint32_t damaged = survey_select(&memory->survey, STANDING_DAMAGED) |
                       (checkup->repairing ? 0 : checkup->store.trust.caught);
    FOR_PEERS (i, checkup->members)
        if (checkup->tallies[i].bad > checkup->tallies[i].repaired || (damaged & bit(i)))
            return FAIL(error, ERR_CORRUPT, "%s has a damaged copy of '%s'; run `ismr repair %s`",
                        record->servers[i].text, record->name, record->name);
    TRY(trust_refuse_barred(&checkup->store.trust, &memory->record, checkup->members, error));
    return survey_complain(&memory->survey,
                           checkup->members & ~survey_select(&memory->survey, STANDING_OK), error);
}

static status meet_daemons(struct checkup *checkup, const ismr_repair_options *options,
                           struct error *error)
{
    struct memory *memory = &checkup->memory;
    if (options && (options->old_url || options->new_url))
        TRY(plan_move(checkup, options, error));
    checkup->members = first_bits(memory->record.server_count);
    if (!record_is_rotating(&memory->record))
        TRY(catch_up_survey(memory, EVERY_DAEMON, error));
    else if (checkup->repairing)
        TRY(rotation_drive(store_sampler(&checkup->store), checkup->members, true, error));
    else
        TRY(rotation_attempt(store_sampler(&checkup->store), error));
    if (!checkup->repairing)
        return OK;

    /* Repairing from a stale keyring would undo what the live one has stored. */
    TRY(survey_complain(&memory->survey,
                        checkup->members & survey_select(&memory->survey, STANDING_AHEAD), error));
    return survey_complain(&memory->survey, checkup->moved & unreachable(checkup), error);
}

static status examine(ismr *client, const char *name, bool repairing,
                      const ismr_repair_options *options, ismr_report_fn *callback, void *context,
                      struct error *error)
{
    SCOPED(checkup_end) struct checkup checkup = {.repairing = repairing};
    struct memory *memory = &checkup.memory;
    checkup.accident = options && options->trust;
    checkup.store = (struct store){.memory = memory, .trust.repairing = repairing};
    TRY(memory_open(memory, &client->home, name, repairing ? HOLD_CHANGE : HOLD_STILL, error));
    TRY(meet_daemons(&checkup, options, error));
    uint64_t slots = memory->record.now.slots - memory->record.now.vacant;
    status result = check_replicas(&checkup, error);
    if (result == OK && repairing)
        result = conclude_repair(&checkup, slots, error);
    if (checkup.moved && (result != OK || checkup.unmended))
        callback = NULL; /* the report would list a daemon that the record may not have */
    if (result != OK) {
        struct error ignored;
        ignore(report_send(&memory->survey, NULL, callback, context, &ignored));
        return result;
    }
    TRY(report_send(&memory->survey, checkup.tallies, callback, context, error));
    return judge_outcome(&checkup, error);
}

ismr_result ismr_verify(ismr *client, const char *name, ismr_report_fn *callback, void *context)
{
    return handle_finish(client,
                         examine(client, name, false, NULL, callback, context, &client->error));
}

ismr_result ismr_repair(ismr *client, const char *name, const ismr_repair_options *options,
                        ismr_report_fn *callback, void *context)
{
    return handle_finish(client,
                         examine(client, name, true, options, callback, context, &client->error));
}
