/* An update is a new version of a table, made in the cheapest of three ways. Its changes go into
 * the manifest's journal while that has room. Then they are folded into the rows that they belong
 * to. Only if those have no room either is the whole table read back and laid out anew. */
#include "client/lib/handle.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/open.h"
#include "client/lib/replication/quorum.h"
#include "client/lib/table/published.h"
#include "client/lib/table/updater/fold.h"
#include "client/lib/table/updater/rebuild.h"
#include "client/lib/table/updater/refill.h"
#include "common/base/scope.h"

static status commit(struct changes *changes, struct change *change, uint64_t rows,
                     struct error *error)
{
    struct record *record = &changes->memory->record;
    struct snapshot next = record->now; /* borrows the settings */
    next.slots = changes->draft.manifest.slots;
    next.label = changes->draft.label;
    next.rows = next.settings.size > 0 ? rows : 0; /* release 0.1.0 kept no count to go on from */
    record->table.has_newer_settings = true;
    return change_commit(change, &next, error);
}

static status commit_in_place(struct changes *changes, const struct fold *fold, struct error *error)
{
    const struct snapshot *now = &changes->memory->record.now;
    SCOPED(change_end) struct change *change = NULL;
    TRY(change_begin(&change, changes->memory, 0, false, error));
    TRY(fold_upload(fold, now->slot_bytes, change, error));
    return commit(changes, change, now->rows + (uint64_t)fold->added_rows, error);
}

static status add_to_journal(void *journal, uint32_t hash, const uint8_t *body, size_t size,
                             struct error *error)
{
    (void)hash;
    return sized_append(&((struct journal_draft *)journal)->entries, body, size, error);
}

static bool fits_journal(const struct changes *changes)
{
    struct key_range keys = changes_keys(changes);
    size_t each = TAG_BYTES + journal_note_bytes(changes->last.symmetric);
    return changes->draft.spill.bytes + (size_t)(keys.end - keys.first) * each <= MAX_JOURNAL_BYTES;
}

static status sign_journal(struct journal_draft *journal, struct changes *changes,
                           struct error *error)
{
    TRY(journal_draft_add(journal, changes, changes_keys(changes), error));
    TRY(spill_drain(&changes->draft.spill, 0, add_to_journal, journal, error));
    Ismr__Manifest fields = changes->fields;
    fields.journal = journal_draft_message(journal);
    return draft_sign(&changes->draft, &changes->memory->record, fields, error);
}

static status commit_rebuilt(struct changes *changes, struct error *error)
{
    struct draft *draft = &changes->draft;
    TRY(rebuild_draft(changes, error));
    TRY(table_check_quorum(&draft->manifest, changes->memory->quorum, error));
    SCOPED(change_end) struct change *change = NULL;
    TRY(change_begin(&change, changes->memory, draft->manifest.fields->slot_bytes, false, error));
    TRY(draft_upload(draft, change, error));
    return commit(changes, change, draft->spill.entries, error);
}

static status apply(struct changes *changes, bool must_fold, const char **folded,
                    struct error *error)
{
    SCOPED(fold_free) struct fold fold = {0};
    bool in_place = true;
    if (!must_fold && fits_journal(changes)) {
        TRY(sign_journal(&fold.journal, changes, error));
    } else {
        /* A fold that left the journal nearly full would soon be followed by another. */
        TRY(fold_make(&fold, changes, must_fold ? 0 : MAX_JOURNAL_BYTES / 2, &in_place, error));
        *folded = in_place ? "rows" : "table";
    }
    if (in_place)
        return commit_in_place(changes, &fold, error);
    fold_free(&fold);
    return commit_rebuilt(changes, error);
}

static status meet_daemons(struct memory *memory, struct error *error)
{
    memory->refill = table_refill;
    TRY(catch_up_require(memory, error));
    return replicas_require_feature(&memory->replicas, quorum_members(memory),
                                    ISMR__FEATURE__FEATURE_RETRIEVAL, "`ismr update`", error);
}

static void changes_end(struct changes **changes)
{
    if (*changes)
        changes_free(*changes);
    free(*changes);
}

static status update(ismr *client, const char *table, const char *path, const char *const *deleted,
                     size_t count, ismr_updated *report, struct error *error)
{
    if (!table || (count > 0 && !deleted))
        return FAIL(error, ERR_INVALID, "an update needs a table's name, and the keys to delete");
    SCOPED(memory_close) struct memory memory = {0};
    TRY(memory_open(&memory, &client->home, table, HOLD_CHANGE, error));
    if (!memory.record.is_table)
        return FAIL(error, ERR_INVALID, "'%s' is a store, not a table; `ismr put` changes it",
                    table);
    SCOPED(changes_end) struct changes *changes = scoped_calloc(1, sizeof *changes);
    if (!changes)
        return FAIL_MEMORY(error);
    changes->memory = &memory;
    TRY(changes_read(changes, path, &client->options, deleted, count, error));
    TRY(table_check_quorum(&changes->last, memory.quorum, error));
    TRY(meet_daemons(&memory, error));

    const Ismr__Manifest *fields = changes->last.fields;
    bool must_fold = option_text(&client->options, OPTION_FOLD) != NULL;
    *report = (ismr_updated){.written_rows = changes->written_rows,
                             .deleted_keys = changes->deleted_keys,
                             .folded = "no"};
    if (report->written_rows + report->deleted_keys > 0 || (must_fold && fields->journal)) {
        TRY(apply(changes, must_fold, &report->folded, error));
        fields = changes->draft.manifest.fields;
    }
    report->version = fields->version;
    report->journal_keys = journal_keys(fields->journal);
    return OK;
}

ismr_result ismr_update(ismr *client, const char *table, const char *path,
                        const char *const *deleted, size_t count, ismr_updated_fn *callback,
                        void *context)
{
    ismr_updated report;
    status result = update(client, table, path, deleted, count, &report, &client->error);
    if (result == OK && callback)
        callback(context, &report);
    return handle_finish(client, result);
}
