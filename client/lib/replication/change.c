#include "client/lib/replication/change.h"

#include "client/lib/home/cache.h"
#include "client/lib/home/keyring.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/confirmation.h"
#include "client/lib/replication/quorum.h"
#include "client/lib/replication/staging.h"
#include "client/lib/replication/survey.h"
#include "common/base/scope.h"

#define HELD_BYTES (2 * MIB)

/* A Write that has been held back. */
struct held {
    uint64_t first;
    size_t count;
};

struct change {
    struct memory *memory;
    struct staging staging;
    uint32_t slot_bytes;
    bool removes, replaces;
    bool expects_another;
    struct buffer discards; /* that are yet to be sent */
    bool forget; /* the record was made for this change, and no daemon can have prepared it */

    /* A change sends nothing until it has proved large or is committed, so that a small one can go
     * out in one flight, and again if that fails. */
    bool holding;
    struct buffer held, held_slots;
    bool refused; /* a daemon has failed that flight */
};

static bool may_drop(void *context, unsigned daemon, const struct error *failure)
{
    struct change *change = context;
    struct memory *memory = change->memory;
    change->refused = change->staging.yields;
    if (change->refused || !quorum_can_spare(memory, bit(daemon)))
        return false;
    survey_demote(&memory->survey, daemon, STANDING_DOWN, failure);
    quorum_leave_out(memory, daemon, failure);
    return true;
}

/* Starts under a new id, and abandons what was sent under any earlier one. */
static void restage(struct change *change)
{
    staging_close(&change->staging);
    staging_open(&change->staging, &change->memory->replicas, change->slot_bytes);
    change->staging.removes = change->removes;
    change->staging.renews = change->replaces;
    change->staging.may_drop = may_drop;
    change->staging.context = change;
}

static status change_open(struct change **change, struct memory *memory,
                          uint32_t replace_slot_bytes, bool removes, struct error *error)
{
    *change = malloc(sizeof **change);
    if (!*change)
        return FAIL_MEMORY(error);
    **change = (struct change){.memory = memory,
                               .slot_bytes = replace_slot_bytes ? replace_slot_bytes
                                                                : memory->record.now.slot_bytes,
                               .removes = removes,
                               .replaces = replace_slot_bytes != 0};
    restage(*change);
    quorum_note_use(memory);
    return OK;
}

/* Begins a memory's first change. The record is saved before any daemon is asked, so that `destroy`
 * can find whatever they come to hold. */
static status begin_first(struct change *change, struct error *error)
{
    struct memory *memory = change->memory;
    change->forget = keyring_find(memory->home, memory->record.name, error) == ERR_NOT_FOUND;
    TRY(memory_save(memory, error));
    return staging_begin(&change->staging, memory->replicas.all, NULL, true, error);
}

static status begin_replacement(struct change *change, struct error *error)
{
    struct memory *memory = change->memory;
    Ismr__Revision at = replicas_revision(&memory->replicas, true);
    uint32_t outdated;
    TRY(catch_up_admit(memory, &outdated, error));
    TRY(staging_begin(&change->staging, quorum_members(memory) & ~outdated, &at, true, error));
    return staging_begin(&change->staging, outdated, NULL, true, error);
}

static status begin_in_place(struct change *change, struct error *error)
{
    struct memory *memory = change->memory;
    TRY(catch_up_require(memory, error));
    Ismr__Revision at = replicas_revision(&memory->replicas, true);
    /* Daemons that have just taken a change have shown their features, and are hardly busy. */
    TRY(memory->changed
            ? staging_begin_at_once(&change->staging, quorum_members(memory), &at, error)
            : staging_begin(&change->staging, quorum_members(memory), &at, false, error));
    const struct record *record = &memory->record;
    FOR_PEERS (daemon, record->now.discards ? change_cannot_discard(change) : 0)
        return FAIL(error, ERR_UNAVAILABLE,
                    "'%s' has discarded slots, which %s cannot keep; upgrade that daemon, or run "
                    "`ismr repair %s`",
                    record->name, record->servers[daemon].text, record->name);
    return OK;
}

static bool expects_trouble(const struct record *record)
{
    return record->next.version > 0 || record_is_rotating(record) || record_lagging(record);
}

status change_begin(struct change **change, struct memory *memory, uint32_t replace_slot_bytes,
                    bool removes, struct error *error)
{
    const struct record *record = &memory->record;
    TRY(change_open(change, memory, replace_slot_bytes, removes, error));
    if (record->now.version == 0)
        return begin_first(*change, error);
    if (replace_slot_bytes)
        return begin_replacement(*change, error);
    /* Unless the store has discarded slots, only the daemons can say whether it may. */
    if (!record->now.discards || memory->changed)
        return begin_in_place(*change, error);
    (*change)->holding = true;
    return expects_trouble(record) ? catch_up_require(memory, error)
                                   : catch_up_start(memory, error);
}

status change_begin_afresh(struct change **change, struct memory *memory, uint32_t daemons,
                           struct error *error)
{
    TRY(change_open(change, memory, memory->record.now.slot_bytes, false, error));
    (*change)->staging.may_drop = NULL;
    return staging_begin(&(*change)->staging, daemons, NULL, true, error);
}

uint32_t change_cannot_discard(const struct change *change)
{
    const struct memory *memory = change->memory;
    uint32_t unsure = change->staging.begun | (memory->record.now.discards ? 0 : memory->left_out);
    return unsure & ~peers_with(memory->replicas.peers, ISMR__FEATURE__FEATURE_DISCARD);
}

static status send_held(struct change *change, struct error *error)
{
    const struct held *writes = (const struct held *)change->held.data;
    const uint8_t *slots = change->held_slots.data;
    for (size_t i = 0; i < change->held.size / sizeof *writes; i++) {
        TRY(staging_write(&change->staging, change->staging.begun, writes[i].first, slots,
                          writes[i].count, error));
        slots += writes[i].count * change->slot_bytes;
    }
    return OK;
}

/* Begins the change on the daemons after all, if it is being held. */
static status release(struct change *change, struct error *error)
{
    if (!change->holding)
        return OK;
    change->holding = false;
    TRY(begin_in_place(change, error));
    TRY(send_held(change, error));
    buffer_free(&change->held_slots);
    return OK;
}

status change_require_scheme(struct change *change, const struct pir_scheme *scheme,
                             struct error *error)
{
    return replicas_require_scheme(&change->memory->replicas, change->staging.begun, scheme, error);
}

/* Ends the last change's journal, once some daemon is known to have committed it. */
static status save_if_committed(struct memory *memory, struct error *error)
{
    struct round *commit = memory->replicas.commit;
    TRY(round_poll(commit, 0, error));
    if (!memory->unsaved || !commit->answered)
        return OK;
    memory->unsaved = false;
    return memory_save(memory, error);
}

status change_write(struct change *change, uint64_t first, const uint8_t *slots, size_t count,
                    struct error *error)
{
    size_t size = count * change->slot_bytes;
    if (change->holding && change->held_slots.size + size <= HELD_BYTES) {
        TRY(buffer_append(&change->held, &(struct held){first, count}, sizeof(struct held), error));
        return buffer_append(&change->held_slots, slots, size, error);
    }
    TRY(release(change, error));
    TRY(save_if_committed(change->memory, error));
    return staging_write(&change->staging, change->staging.begun, first, slots, count, error);
}

static status send_discards(struct change *change, struct error *error)
{
    return change->discards.size > 0 ? staging_zero(&change->staging, &change->discards, error)
                                     : OK;
}

status change_zero(struct change *change, uint64_t first, uint64_t count, struct error *error)
{
    TRY(buffer_append_varint(&change->discards, first, error));
    TRY(buffer_append_varint(&change->discards, count, error));
    if (change->discards.size < DISCARDS_BYTES)
        return OK;
    TRY(release(change, error));
    TRY(send_discards(change, error));
    change->discards.size = 0;
    return OK;
}

static status prepare(struct change *change, struct snapshot *next, struct error *error)
{
    memcpy(next->head, change->staging.id, ID_BYTES);
    TRY(send_discards(change, error));
    return staging_prepare(&change->staging, next, error);
}

/* Whether the reports that are in so far leave hope that every member takes the change as it is. */
static bool looks_well(const struct memory *memory)
{
    const struct survey *survey = &memory->survey;
    uint32_t able = survey_select(survey, STANDING_OK) &
                    peers_with(memory->replicas.peers, ISMR__FEATURE__FEATURE_DISCARD);
    return !(quorum_members(memory) & ~able & ~survey_select(survey, STANDING_UNKNOWN));
}

/* Sends all of a held change without waiting for an answer, not even the survey's. This harms no
 * other keyring's work: the Begin names a revision and yields, and nothing is decided until the
 * survey has been judged. If a daemon objects, the change is still being held afterwards. The
 * daemon gains nothing by that but the same ciphertexts again. */
static status prepare_in_one_flight(struct change *change, struct snapshot *next,
                                    struct error *error)
{
    struct memory *memory = change->memory;
    Ismr__Revision at = replicas_revision(&memory->replicas, true);
    change->staging.yields = true;
    status result = staging_begin_at_once(&change->staging, quorum_members(memory), &at, error);
    if (result == OK)
        result = send_held(change, error);
    if (result == OK)
        result = prepare(change, next, error);
    if (result != OK && !change->refused)
        return result;

    change->staging.yields = false;
    TRY(catch_up_wait(memory, EVERY_DAEMON, error));
    change->holding = result != OK || !looks_well(memory);
    if (change->holding)
        restage(change);
    return OK;
}

static status prepare_somehow(struct change *change, struct snapshot *next, struct error *error)
{
    if (change->holding && looks_well(change->memory)) {
        TRY(prepare_in_one_flight(change, next, error));
        if (!change->holding)
            return OK;
    }
    TRY(release(change, error));
    return prepare(change, next, error);
}

/* The daemons that have prepared the journalled change. */
static uint32_t preparers(const struct record *record)
{
    return first_bits(record->server_count) & ~record_lagging(record);
}

static status write_journal(struct change *change, const struct snapshot *next, struct error *error)
{
    struct record *record = &change->memory->record;
    uint32_t begun = change->staging.begun;
    TRY(snapshot_copy(&record->next, next, error));
    record->store.changed = record_is_rotating(record);
    record_note_in_step(record, begun);
    record_note_missed(record, first_bits(record->server_count) & ~begun, next->version);
    change->memory->unsaved = false;
    status result = memory_save(change->memory, error);
    /* After a failure the journal may be on disk all the same. So the change is not abandoned: the
     * daemons must keep it for the next command to commit. */
    if (result != OK)
        change->staging.begun = 0;
    return result;
}

/* `committed` has a bit for each daemon that is known to have committed the journalled change. If
 * they are `enough`, a table's confirmation goes out while the journal lasts, so that a crash
 * cannot lose it. */
static status adopt_journal(struct memory *memory, uint32_t committed, bool enough,
                            struct error *error)
{
    struct record *record = &memory->record;
    if (!enough || !confirmation_send(&memory->replicas, committed) ||
        (preparers(record) & ~committed))
        cache_note_laggards(memory->home, record->id);
    record_note_missed(record, first_bits(record->server_count) & ~committed, record->next.version);
    TRY(record_advance(record, error));
    return memory_save(memory, error);
}

/* Keeps the survey true, so that reads and further changes need no other. */
static void update_survey(struct change *change, uint32_t committed)
{
    struct memory *memory = change->memory;
    struct survey *survey = &memory->survey;
    memory->changed = true;
    if (change->replaces)
        memory->surveyed = false;
    else
        survey_pass(survey, survey_select(survey, STANDING_OK) & ~committed, STANDING_STALE);
}

void change_expect_another(struct change *change)
{
    change->expects_another = true;
}

static status commit_at_once(struct change *change, struct error *error)
{
    struct memory *memory = change->memory;
    uint32_t daemons = change->staging.begun;
    TRY(staging_commit_at_once(&change->staging, error));
    TRY(record_advance(&memory->record, error));
    memory->unsaved = true;
    update_survey(change, daemons);
    return OK;
}

status change_commit(struct change *change, const struct snapshot *next, struct error *error)
{
    struct memory *memory = change->memory;
    struct record *record = &memory->record;
    struct snapshot view = *next; /* borrows the buffers */
    view.version = record->now.version + 1;
    view.slot_bytes = change->slot_bytes;

    change->forget = false;
    TRY(prepare_somehow(change, &view, error));
    TRY(write_journal(change, &view, error));
    if (change->expects_another)
        return commit_at_once(change, error);

    uint32_t committed;
    status result = staging_commit(&change->staging, &committed, error);
    /* If the Commit fell short, a table or a new store keeps its journal, so that the next command
     * waits for every daemon. A lookup may need them all, and a repeated `create` takes no survey
     * of its own. */
    bool needs_all = confirmation_is_needed(record) || record->now.version == 0;
    if (committed && (result == OK || !needs_all)) {
        struct error failure;
        if (adopt_journal(memory, committed, result == OK, &failure) != OK && result == OK) {
            *error = failure;
            result = failure.status;
        }
        update_survey(change, committed);
    }
    if (result != OK)
        return FAIL(error, result,
                    "%s. The change is journalled: the next command on '%s' will "
                    "finish it",
                    error->message, record->name);
    return OK;
}

void change_end(struct change **change)
{
    if (!*change)
        return;
    struct memory *memory = (*change)->memory;
    struct error ignored;
    staging_close(&(*change)->staging);
    if ((*change)->forget)
        ignore(keyring_erase(memory->home, &memory->record, &ignored));
    buffer_free(&(*change)->discards);
    buffer_free(&(*change)->held);
    buffer_free(&(*change)->held_slots);
    free(*change);
    *change = NULL;
}

status change_replay(struct memory *memory, struct error *error)
{
    struct record *record = &memory->record;
    if (record->next.version == 0)
        return OK;
    TRY(catch_up_survey(memory, EVERY_DAEMON, error));

    const struct survey *survey = &memory->survey;
    uint32_t committed = survey_committers(survey, &record->next);
    if (committed) {
        memory->surveyed = false; /* it was judged against the version before */
        return adopt_journal(memory, committed, !(preparers(record) & ~committed), error);
    }
    /* The change is dropped only if every daemon has shown that it does not hold it. */
    uint32_t without = survey_select(survey, STANDING_OK) |
                       survey_select(survey, STANDING_MISSING) |
                       survey_select(survey, STANDING_STALE);
    if ((without & ~memory->reminded) != memory->replicas.all)
        return OK;
    snapshot_free(&record->next);
    return memory_save(memory, error);
}
