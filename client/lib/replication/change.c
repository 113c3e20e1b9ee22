#include "client/lib/replication/change.h"

#include "client/lib/home/cache.h"
#include "client/lib/replication/confirmation.h"
#include "client/lib/replication/staging.h"
#include "client/lib/replication/survey.h"
#include "common/base/scope.h"

struct change {
    struct staging staging;
    bool forget; /* the record was made for this change, and no daemon can have prepared it */
};

/* The record is saved first, so that `destroy` can find whatever the daemons come to hold. */
static status begin_first(struct change *change, struct error *error)
{
    struct replicas *replicas = change->staging.replicas;
    change->forget = keyring_find(replicas->home, replicas->record.name, error) == ERR_NOT_FOUND;
    TRY(keyring_save(replicas->home, &replicas->record, error));
    return staging_begin(&change->staging, first_bits(replicas->count), NULL, true, error);
}

static status change_open(struct change **change, struct replicas *replicas, uint32_t slot_bytes,
                          struct error *error)
{
    *change = calloc(1, sizeof **change);
    return *change ? staging_open(&(*change)->staging, replicas, slot_bytes, error)
                   : FAIL_MEMORY(error);
}

status change_begin(struct change **change, struct replicas *replicas, uint32_t replace_slot_bytes,
                    struct error *error)
{
    const struct record *record = &replicas->record;
    TRY(change_open(change, replicas,
                    replace_slot_bytes ? replace_slot_bytes : record->now.slot_bytes, error));
    if (record->now.version == 0)
        return begin_first(*change, error);

    TRY(survey_require_all(replicas, error));
    Ismr__Revision at = replicas_revision(replicas, false);
    return staging_begin(&(*change)->staging, first_bits(replicas->count), &at,
                         replace_slot_bytes != 0, error);
}

status change_begin_afresh(struct change **change, struct replicas *replicas, uint32_t daemons,
                           struct error *error)
{
    TRY(change_open(change, replicas, replicas->record.now.slot_bytes, error));
    return staging_begin(&(*change)->staging, daemons, NULL, true, error);
}

status change_write(struct change *change, uint64_t first, const uint8_t *slots, size_t count,
                    struct error *error)
{
    return staging_write(&change->staging, change->staging.begun, first, slots, count, error);
}

/* `committed` has a bit for each daemon that is known to have committed the journalled change. A
 * table's confirmation goes out while the journal lasts, so that a crash cannot lose it. */
static status adopt_journal(struct replicas *replicas, uint32_t committed, struct error *error)
{
    struct record *record = &replicas->record;
    if ((first_bits(record->server_count) & ~committed) ||
        (record->is_table && !confirmation_send(replicas)))
        cache_note_laggards(replicas->home, record->id);
    snapshot_free(&record->now);
    record->now = record->next;
    record->next = (struct snapshot){0};
    return keyring_save(replicas->home, record, error);
}

status change_commit(struct change *change, const struct snapshot *next, struct error *error)
{
    struct staging *staging = &change->staging;
    struct replicas *replicas = staging->replicas;
    struct record *record = &replicas->record;
    struct snapshot view = *next; /* borrows the buffers */
    view.version = record->now.version + 1;
    view.slot_bytes = staging->slot_bytes;
    memcpy(view.head, staging->id, ID_BYTES);

    change->forget = false;
    TRY(staging_prepare(staging, &view, error));
    TRY(snapshot_copy(&record->next, &view, error));
    status result = keyring_save(replicas->home, record, error);
    if (result != OK) {
        /* The journal may be on disk all the same, so the daemons must keep what they have. */
        staging->begun = 0;
        return result;
    }

    uint32_t committed;
    result = staging_commit(staging, &committed, error);
    /* A table or a new store keeps its journal, so that the next command waits for every daemon: a
     * lookup may need them all, and a repeated `create` takes no survey of its own. */
    if (committed && (result == OK || (!record->is_table && record->now.version > 0))) {
        struct error failure;
        if (adopt_journal(replicas, committed, &failure) != OK && result == OK) {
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
    struct replicas *replicas = (*change)->staging.replicas;
    struct error ignored;
    staging_close(&(*change)->staging);
    if ((*change)->forget)
        ignore(keyring_erase(replicas->home, &replicas->record, &ignored));
    free(*change);
    *change = NULL;
}

status change_replay(struct replicas *replicas, struct error *error)
{
    struct record *record = &replicas->record;
    if (record->next.version == 0)
        return OK;
    TRY(survey_start(replicas, EVERY_DAEMON, error));

    bool certain = true;
    uint32_t committed = survey_committers(replicas, &record->next);
    for (unsigned i = 0; i < replicas->count; i++) {
        const struct replica *replica = &replicas->replica[i];
        certain &= !replica->nudged &&
                   (replica->standing == STANDING_OK || replica->standing == STANDING_MISSING);
    }
    if (committed)
        return adopt_journal(replicas, committed, error);
    if (!certain)
        return OK;
    snapshot_free(&record->next);
    return keyring_save(replicas->home, record, error);
}
