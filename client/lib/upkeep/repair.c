/* Verifying and repairing: the same checkup, with or without its writes. */
#include <inttypes.h>

#include "client/lib/encryption/rotation.h"
#include "client/lib/handle.h"
#include "client/lib/home/cache.h"
#include "client/lib/integrity/trust.h"
#include "client/lib/replication/confirmation.h"
#include "client/lib/replication/survey.h"
#include "client/lib/table/published.h"
#include "client/lib/upkeep/checkup.h"
#include "client/lib/upkeep/destroy.h"
#include "common/base/scope.h"

#define NAMED_FILES 20

static void checkup_end(struct checkup *checkup)
{
    staging_close(&checkup->staging);
    spans_free(&checkup->lost);
    store_close(&checkup->store);
}

static status plan_move(struct checkup *checkup, const ismr_repair_options *options,
                        struct error *error)
{
    struct replicas *replicas = &checkup->store.replicas;
    struct record *record = &replicas->record;
    struct url old, new;
    if (!options->old_url || !options->new_url)
        return FAIL(error, ERR_INVALID, "a move needs both the old daemon's URL and the new one's");
    TRY(url_parse(&old, options->old_url, error));
    TRY(url_parse(&new, options->new_url, error));
    int place = record_find_server(record, &old), taken = record_find_server(record, &new);
    /* An earlier run saved the move, and may have died before it erased the old copy. */
    if (place < 0 && taken >= 0)
        return replicas_connect_with(replicas, &old, error);
    if (place < 0)
        return FAIL(error, ERR_INVALID, "%s is not a daemon of '%s'; `ismr status %s` lists them",
                    old.text, record->name, record->name);
    if (taken >= 0 && taken != place)
        return FAIL(error, ERR_INVALID, "%s holds '%s' already; a daemon cannot be listed twice",
                    new.text, record->name);

    record->servers[place] = new;
    checkup->moved = bit((unsigned)place);
    if (taken == place) /* the same daemon, at another address */
        return replicas_connect(replicas, error);
    trust_restore(record, checkup->moved);
    return replicas_connect_with(replicas, &old, error);
}

static bool is_readable(const struct replicas *replicas, unsigned index)
{
    const struct record *record = &replicas->record;
    const Ismr__Status *report = replicas->replica[index].report;
    return report && !report->need_update && replicas->replica[index].standing != STANDING_AHEAD &&
           report->settings && report->settings->slot_bytes == record->now.slot_bytes &&
           report->state->revision->epoch >= record->epoch &&
           (!record->is_table || report->state->revision->version == record->now.version);
}

static uint32_t unreachable(const struct checkup *checkup)
{
    const struct replicas *replicas = &checkup->store.replicas;
    return checkup->members &
           (survey_select(replicas, STANDING_DOWN) | survey_select(replicas, STANDING_DENIED));
}

static uint32_t readable(const struct replicas *replicas)
{
    uint32_t daemons = 0;
    for (unsigned i = 0; i < replicas->count; i++)
        daemons |= is_readable(replicas, i) ? bit(i) : 0;
    return daemons & ~trust_barred(replicas);
}

static status attempt(struct checkup *checkup, struct error *error)
{
    struct replicas *replicas = &checkup->store.replicas;
    uint32_t all = first_bits(replicas->count), ready = survey_select(replicas, STANDING_OK);
    if (!readable(replicas)) {
        TRY(trust_refuse_barred(replicas, ready, error));
        status result = survey_complain(replicas, all, error);
        return FAIL(error, survey_select(replicas, STANDING_DAMAGED) ? ERR_CORRUPT : result,
                    "no daemon has a readable copy of '%s': %s", replicas->record.name,
                    error->message);
    }
    checkup->absent = unreachable(checkup);
    checkup->lagging = checkup->members & ~ready & ~checkup->absent;
    /* The daemon that leaves is a spare, unless it has the only copy that is in step. */
    checkup->current = readable(replicas) & (ready & checkup->members ? checkup->members : all);
    checkup->current &= ready;
    checkup->spare = readable(replicas) & ~checkup->current;
    memset(checkup->tallies, 0, sizeof checkup->tallies);
    spans_free(&checkup->lost);
    return (replicas->record.is_table ? checkup_table : checkup_store)(checkup, error);
}

static status check_replicas(struct checkup *checkup, struct error *error)
{
    struct replicas *replicas = &checkup->store.replicas;
    if (!replicas->record.is_table)
        TRY(store_load_directory(&checkup->store, error));
    /* If a daemon drops out, start again without it. */
    for (;;) {
        uint32_t before = readable(replicas);
        status result = attempt(checkup, error);
        if (result == OK || !(before & ~readable(replicas)))
            return result;
    }
}

/* A daemon that missed the scan has not been repaired, however well it answers now. */
static status survey_again(struct replicas *replicas, uint32_t absent, struct error *error)
{
    TRY(survey_start(replicas, EVERY_DAEMON, error));
    for (unsigned i = 0; i < replicas->count; i++) {
        struct replica *replica = &replicas->replica[i];
        if (!(absent & bit(i)) || replica->standing != STANDING_OK)
            continue;
        replica->standing = STANDING_DOWN;
        error_set(&replica->call.error, ERR_UNAVAILABLE, 0,
                  "%s was out of reach during the repair; run it again",
                  replicas->record.servers[i].text);
    }
    return OK;
}

static status commit_repair(struct checkup *checkup, struct error *error)
{
    struct replicas *replicas = &checkup->store.replicas;
    struct record *record = &replicas->record;
    /* A table's manifest and an escrow both list the servers. And readers tell by the manifest that
     * a hint which a daemon made of damaged rows is out of date. */
    bool relabel =
        record->is_table &&
        (checkup->moved || (checkup->hinted && checkup->staging.begun && !checkup->absent));
    if (relabel)
        TRY(table_relabel(record, error));
    Ismr__Revision at = replicas_revision(replicas, true);
    uint32_t committed, others = checkup->members & checkup->current & ~checkup->rewritten;
    if (relabel || (checkup->moved && record->recovery.set))
        TRY(staging_begin(&checkup->staging, others & ~checkup->staging.begun, &at, false, error));
    TRY(staging_prepare(&checkup->staging, &record->now, error));
    return staging_commit(&checkup->staging, &committed, error);
}

static status conclude_repair(struct checkup *checkup, uint64_t slots, struct error *error)
{
    struct replicas *replicas = &checkup->store.replicas;
    struct record *record = &replicas->record;
    uint32_t absent = checkup->absent, leaving = first_bits(replicas->count) & ~checkup->members;
    if (checkup->unmended && leaving)
        return OK; /* and the record stays as it is on disk, without the move */
    TRY(commit_repair(checkup, error));
    FOR_PEERS (i, checkup->rewritten)
        checkup->tallies[i].repaired =
            max64(checkup->tallies[i].bad, slots - spans_total(&checkup->lost));

    /* A daemon's hint may be of the copy that it had before. */
    TRY(cache_erase_hints(replicas->home, record, error));
    if (checkup->trust && !checkup->unmended)
        trust_restore(record, checkup->members & ~absent);
    if (!absent)
        snapshot_free(&record->next);
    /* Every replica has now been read or written under the new key, which beats any digest. */
    if (record_is_rotating(record) && !absent && !checkup->unmended)
        TRY(rotation_conclude(replicas, error));
    else
        TRY(keyring_save(replicas->home, record, error));

    uint32_t failed;
    bool erase = spans_size(&checkup->lost) == 0 && !absent &&
                 !(leaving & survey_select(replicas, STANDING_AHEAD));
    if (leaving && (!erase || destroy_on(replicas, leaving, &failed, error) != OK))
        observer_notice(replicas->observer, "%s may still hold its copy of '%s'",
                        peers_url(replicas->peers, record->server_count)->text, record->name);
    TRY(survey_again(replicas, absent, error));
    confirmation_spread(replicas);
    return OK;
}

static bool is_lost(const struct checkup *checkup, const struct extent *extent)
{
    size_t capacity = checkup->store.directory.capacity;
    const struct span *lost = spans_from(&checkup->lost, extent_first_slot(extent, capacity));
    return extent->pin == PIN_LOST || (lost && lost->first < extent_end_slot(extent, capacity));
}

static void name_lost_files(const struct checkup *checkup)
{
    const struct directory *directory = &checkup->store.directory;
    for (size_t i = 0, named = 0; i < directory_size(directory) && named < NAMED_FILES; i++) {
        const struct entry *entry = &directory_entries(directory)[i];
        bool hit = false;
        for (size_t j = 0; j < entry->extent_count; j++)
            hit |= is_lost(checkup, &entry_extents(directory, entry)[j]);
        if (hit)
            observer_notice(checkup->store.replicas.observer,
                            "no daemon that answered has '%s' whole%s", entry->name,
                            ++named == NAMED_FILES ? "; there may be more such files" : "");
    }
}

/* What an earlier repair gave up stays lost until the owner removes it or stores it again. */
static status list_given_up(struct checkup *checkup, struct error *error)
{
    const struct directory *directory = &checkup->store.directory;
    struct extent_cursor cursor = {0};
    for (const struct extent *extent; (extent = directory_next_extent(directory, &cursor));)
        if (extent->pin == PIN_LOST)
            TRY(spans_add(&checkup->lost, extent_slots(extent, directory->capacity), error));
    spans_tidy(&checkup->lost);
    return OK;
}

static const char *remedy_for_losses(const struct checkup *checkup)
{
    const struct record *record = &checkup->store.replicas.record;
    if (unreachable(checkup))
        return checkup->unmended && checkup->moved
                   ? "bring the others back, or add --trust to accept the loss"
                   : "bring the others back, and run `ismr repair`";
    if (record->is_table)
        return "publish it again";
    if (record_is_rotating(record))
        return "the old key is kept until `ismr repair --trust` accepts the loss";
    return checkup->unmended
               ? "nothing was rewritten. Store that data again or remove it, and repair once more"
               : "store that data again, or remove it";
}

static status judge_outcome(struct checkup *checkup, struct error *error)
{
    const struct replicas *replicas = &checkup->store.replicas;
    const struct record *record = &replicas->record;
    const struct spans *lost = &checkup->lost;
    if (directory_has_pin(&checkup->store.directory, PIN_NONE))
        observer_notice(replicas->observer,
                        "some data of '%s' was stored by ismr 0.1.0 and has no hashes, so a thief "
                        "of the keyring could forge it; `ismr key replace` adds them",
                        record->name);
    name_lost_files(checkup);
    TRY(list_given_up(checkup, error));
    if (spans_size(lost) > 0)
        return FAIL(error, ERR_CORRUPT,
                    "%" PRIu64 " slots of '%s', from slot %" PRIu64
                    " on, are damaged on every daemon that answered; %s",
                    spans_total(lost), record->name, spans_data(lost)->first,
                    remedy_for_losses(checkup));

    /* A daemon may also have been caught while it served the directory. */
    uint32_t damaged =
        survey_select(replicas, STANDING_DAMAGED) | (replicas->repairing ? 0 : replicas->caught);
    FOR_PEERS (i, checkup->members)
        if (checkup->tallies[i].bad > checkup->tallies[i].repaired || (damaged & bit(i)))
            return FAIL(error, ERR_CORRUPT, "%s has a damaged copy of '%s'; run `ismr repair %s`",
                        record->servers[i].text, record->name, record->name);
    TRY(trust_refuse_barred(replicas, checkup->members, error));
    return survey_complain(replicas, checkup->members & ~survey_select(replicas, STANDING_OK),
                           error);
}

static status meet_daemons(struct checkup *checkup, const ismr_repair_options *options,
                           struct error *error)
{
    struct replicas *replicas = &checkup->store.replicas;
    if (options && (options->old_url || options->new_url))
        TRY(plan_move(checkup, options, error));
    checkup->members = first_bits(replicas->record.server_count);
    if (!record_is_rotating(&replicas->record))
        TRY(survey_start(replicas, EVERY_DAEMON, error));
    else if (replicas->repairing)
        TRY(rotation_drive(replicas, checkup->members, true, error));
    else
        TRY(rotation_attempt(replicas, error));
    if (!replicas->repairing)
        return OK;

    /* Repairing from a stale keyring would undo what the live one has stored. */
    TRY(survey_complain(replicas, checkup->members & survey_select(replicas, STANDING_AHEAD),
                        error));
    return survey_complain(replicas, checkup->moved & unreachable(checkup), error);
}

static status examine(ismr *client, const char *name, bool repairing,
                      const ismr_repair_options *options, ismr_report_fn *callback, void *context,
                      struct error *error)
{
    SCOPED(checkup_end) struct checkup checkup = {.trust = options && options->trust};
    struct replicas *replicas = &checkup.store.replicas;
    replicas->repairing = repairing;
    TRY(replicas_open(replicas, &client->home, name, repairing ? HOLD_CHANGE : HOLD_READ, error));
    TRY(meet_daemons(&checkup, options, error));
    uint64_t slots = replicas->record.now.slots;
    status result = check_replicas(&checkup, error);
    if (result == OK && repairing)
        result = conclude_repair(&checkup, slots, error);
    if (checkup.moved && (result != OK || checkup.unmended))
        callback = NULL; /* the report would list a daemon that the record may not have */
    if (result != OK) {
        struct error ignored;
        ignore(report_send(replicas, NULL, callback, context, &ignored));
        return result;
    }
    TRY(report_send(replicas, checkup.tallies, callback, context, error));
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
