#include "client/lib/replication/change.h"

#include "client/lib/home/cache.h"
#include "client/lib/home/keyring.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/confirmation.h"
#include "client/lib/replication/staging.h"
#include "client/lib/replication/survey.h"
#include "common/base/scope.h"

#define DISCARDS_BYTES (16 * KIB) /* in one Write */

struct change {
    struct memory *memory;
    struct staging staging;
    struct buffer discards; /* that are yet to be sent */
    bool forget; /* the record was made for this change, and no daemon can have prepared it */
};

/* Begins a memory's first change. The record is saved before any daemon is asked, so that `destroy`
 * can find whatever they come to hold. */
static status begin_first(struct change *change, struct error *error)
{
    struct memory *memory = change->memory;
    change->forget = keyring_find(memory->home, memory->record.name, error) == ERR_NOT_FOUND;
    TRY(memory_save(memory, error));
    return staging_begin(&change->staging, memory->replicas.all, NULL, true, error);
}

static status change_open(struct change **change, struct memory *memory, uint32_t slot_bytes,
                          struct error *error)
{
    *change = calloc(1, sizeof **change);
    if (!*change)
        return FAIL_MEMORY(error);
    (*change)->memory = memory;
    staging_open(&(*change)->staging, &memory->replicas, slot_bytes);
    return OK;
}

status change_begin(struct change **change, struct memory *memory, uint32_t replace_slot_bytes,
                    bool removes, struct error *error)
{
    const struct record *record = &memory->record;
    TRY(change_open(change, memory,
                    replace_slot_bytes ? replace_slot_bytes : record->now.slot_bytes, error));
    if (record->now.version == 0)
        return begin_first(*change, error);

    TRY(catch_up_require(memory, error));
    (*change)->staging.removes = removes;
    Ismr__Revision at = replicas_revision(&memory->replicas, true);
    return staging_begin(&(*change)->staging, memory->replicas.all, &at, replace_slot_bytes != 0,
                         error);
}

status change_begin_afresh(struct change **change, struct memory *memory, uint32_t daemons,
                           struct error *error)
{
    TRY(change_open(change, memory, memory->record.now.slot_bytes, error));
    return staging_begin(&(*change)->staging, daemons, NULL, true, error);
}

status change_write(struct change *change, uint64_t first, const uint8_t *slots, size_t count,
                    struct error *error)
{
    return staging_write(&change->staging, change->staging.begun, first, slots, count, error);
}

uint32_t change_cannot_discard(const struct change *change)
{
    return change->staging.begun &
           ~peers_with(change->memory->replicas.peers, ISMR__FEATURE__FEATURE_DISCARD);
}

static status send_discards(struct change *change, struct error *error)
{
    if (change->discards.size > 0)
        TRY(staging_zero(&change->staging, &change->discards, error));
    change->discards.size = 0;
    return OK;
}

status change_zero(struct change *change, uint64_t first, uint64_t count, struct error *error)
{
    TRY(buffer_append_varint(&change->discards, first, error));
    TRY(buffer_append_varint(&change->discards, count, error));
    return change->discards.size < DISCARDS_BYTES ? OK : send_discards(change, error);
}

/* `committed` has a bit for each daemon that is known to have committed the journalled change. A
 * table's confirmation goes out while the journal lasts, so that a crash cannot lose it. */
static status adopt_journal(struct memory *memory, uint32_t committed, struct error *error)
{
    struct record *record = &memory->record;
    if ((first_bits(record->server_count) & ~committed) || !confirmation_send(&memory->replicas))
        cache_note_laggards(memory->home, record->id);
    record_note_missed(record, first_bits(record->server_count) & ~committed, record->next.version);
    TRY(record_advance(record, error));
    return memory_save(memory, error);
}

status change_commit(struct change *change, const struct snapshot *next, struct error *error)
{
    struct staging *staging = &change->staging;
    struct memory *memory = change->memory;
    struct record *record = &memory->record;
    struct snapshot view = *next; /* borrows the buffers */
    view.version = record->now.version + 1;
    view.slot_bytes = staging->slot_bytes;
    memcpy(view.head, staging->id, ID_BYTES);

    change->forget = false;
    TRY(send_discards(change, error));
    TRY(staging_prepare(staging, &view, error));
    TRY(snapshot_copy(&record->next, &view, error));
    record->store.changed = record_is_rotating(record);
    status result = memory_save(memory, error);
    if (result != OK) {
        /* The save failed, but the journal may be on disk all the same. So the change is not
         * abandoned: the daemons must keep it for the next command to commit. */
        staging->begun = 0;
        return result;
    }

    uint32_t committed;
    result = staging_commit(staging, &committed, error);
    /* If some daemon missed the Commit, a table or a new store keeps its journal, so that the next
     * command waits for every daemon. A lookup may need them all, and a repeated `create` takes no
     * survey of its own. */
    bool needs_all = confirmation_is_needed(record) || record->now.version == 0;
    if (committed && (result == OK || !needs_all)) {
        struct error failure;
        if (adopt_journal(memory, committed, &failure) != OK && result == OK) {
            *error = failure;
            result = failure.status;
        }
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
    if (committed)
        return adopt_journal(memory, committed, error);
    /* The change is dropped only if every daemon has shown that it does not hold it. */
    uint32_t without = survey_select(survey, STANDING_OK) | survey_select(survey, STANDING_MISSING);
    if ((without & ~memory->reminded) != memory->replicas.all)
        return OK;
    snapshot_free(&record->next);
    return memory_save(memory, error);
}
