/* With a window of one row, each row holds whole entries, in any order. So a row can be rewritten
 * without a look at its neighbours. */
#include "client/lib/table/updater/fold.h"

#include "client/lib/table/format/bin_index.h"
#include "client/lib/table/format/rows.h"
#include "client/lib/table/updater/read_slots.h"
#include "common/base/scope.h"
#include "common/net/message.h"

#define MAX_KEYS 16384
#define MAX_HELD_BYTES (256 * MIB)
/* Every reader fetches the list of rewritten rows. Laying the table out anew empties it. */
#define MAX_EDITIONS_BYTES (32 * KIB)

struct folding {
    struct fold *fold;
    struct changes *changes;
    const struct manifest *last;
    struct buffer fresh;   /* the changed keys' entries in order of bin, each after its bin */
    struct reader waiting; /* those of them that belong to rows yet to come */
    struct key_range keys; /* the present row's */
    struct buffer old, kept, added; /* a copy of that row; two lists for sized_append */
    size_t room_taken;
    uint64_t dropped;
};

static void folding_end(struct folding *folding)
{
    buffer_free(&folding->fresh);
    buffer_free(&folding->old);
    buffer_free(&folding->kept);
    buffer_free(&folding->added);
}

static uint32_t bin_of_key(const struct manifest *manifest, const struct known_key *key)
{
    return bin_of(key->secret.hash, manifest->fields->bin_bits);
}

static status list_rows(const struct folding *folding, struct spans *rows, struct error *error)
{
    struct key_range keys = changes_keys(folding->changes);
    uint64_t row = 0;
    for (const struct known_key *key = keys.first; key < keys.end; key++) {
        while (folding->last->bin_ends[row] <= bin_of_key(folding->last, key))
            row++;
        if (row >= spans_end(rows))
            TRY(spans_add(rows, (struct span){row, 1, 1}, error));
    }
    return OK;
}

static status note_fresh(void *context, uint32_t hash, const uint8_t *body, size_t size,
                         struct error *error)
{
    struct folding *folding = context;
    TRY(buffer_append_varint(&folding->fresh, bin_of(hash, folding->last->fields->bin_bits),
                             error));
    return sized_append(&folding->fresh, body, size, error);
}

static status keep_unless_covered(void *context, const uint8_t *body, size_t size,
                                  struct error *error)
{
    struct folding *folding = context;
    uint32_t hash;
    bool covered;
    TRY(changes_cover(folding->changes, body, size,
                      changes_can_hash(folding->changes) ? NULL : &folding->keys, &hash, &covered,
                      error));
    folding->dropped += covered;
    folding->room_taken += covered ? 0 : entry_bytes(size);
    return covered ? OK : sized_append(&folding->kept, body, size, error);
}

/* Moves on to the keys and the fresh entries of the bins before `end`, and counts those entries. */
static status take_changes(struct folding *folding, uint32_t end, int64_t *count,
                           struct error *error)
{
    const struct known_key *last_key = changes_keys(folding->changes).end;
    folding->keys.first = folding->keys.end;
    while (folding->keys.end < last_key && bin_of_key(folding->last, folding->keys.end) < end)
        folding->keys.end++;
    for (struct reader next = folding->waiting; next.size > 0 && reader_varint(&next) < end;
         folding->waiting = next, ++*count) {
        size_t size = 0;
        const uint8_t *body = sized_next(&next, &size);
        folding->room_taken += entry_bytes(size);
        TRY(sized_append(&folding->added, body, size, error));
    }
    return OK;
}

static status hold_row(void *context, const uint8_t *row, struct error *error)
{
    const struct folding *folding = context;
    struct buffer *slots = &folding->fold->slots;
    TRY(buffer_append(slots, row, folding->last->row_bytes, error));
    return buffer_resize(slots, slots->size + SIGNATURE_BYTES, error);
}

static status pack_row(struct folding *folding, uint32_t number, struct error *error)
{
    SCOPED(packer_free)
    struct packer packer = {
        .row_bytes = folding->last->row_bytes, .emit = hold_row, .context = folding};
    struct reader entries = {folding->kept.data, folding->kept.size, false};
    size_t size;
    for (const uint8_t *body; (body = sized_next(&entries, &size));)
        TRY(packer_add(&packer, body, size, error));
    TRY(packer_pad(&packer, 1, error));
    return buffer_append(&folding->fold->numbers, &number, sizeof number, error);
}

static status fold_row(void *context, uint64_t row, const uint8_t *slot, struct error *error)
{
    struct folding *folding = context;
    struct fold *fold = folding->fold;
    size_t row_bytes = folding->last->row_bytes;
    int64_t added = 0;
    folding->old.size = folding->kept.size = folding->added.size = 0;
    folding->room_taken = ROW_HEADER_BYTES;
    folding->dropped = 0;
    TRY(take_changes(folding, folding->last->bin_ends[row], &added, error));
    TRY(buffer_append(&folding->old, slot, row_bytes, error));
    TRY(rows_parse(folding->old.data, 1, row_bytes, keep_unless_covered, folding, error));

    bool fits = folding->room_taken <= row_bytes;
    TRY(buffer_append(fits ? &folding->kept : &fold->journal.entries, folding->added.data,
                      folding->added.size, error));
    if (!fits) {
        added = 0;
        TRY(journal_draft_add(&fold->journal, folding->changes, folding->keys, error));
    }
    fold->added_rows += added - (int64_t)folding->dropped;
    return added > 0 || folding->dropped > 0 ? pack_row(folding, (uint32_t)row, error) : OK;
}

/* The editions of the next version: those of the last, and one more for the rewritten rows. */
struct editions {
    size_t count;
    struct listing {
        Ismr__Edition message;
        struct buffer gaps;
        uint64_t next_row;
    } * all;
    Ismr__Edition **used;
};

static void editions_free(struct editions *editions)
{
    for (size_t i = 0; editions->all && i < editions->count; i++)
        buffer_free(&editions->all[i].gaps);
    free(editions->all);
    free(editions->used);
}

static status list_by_edition(struct editions *editions, const struct fold *fold,
                              const struct manifest *last, struct error *error)
{
    const uint32_t *rewritten = (const uint32_t *)(void *)fold->numbers.data;
    size_t next = 0, count = fold->numbers.size / sizeof *rewritten;
    for (uint32_t row = 0; row < last->fields->rows; row++) {
        size_t place = last->row_editions ? last->row_editions[row] : 0;
        if (next < count && rewritten[next] == row) {
            place = editions->count - 1;
            next++;
        }
        struct listing *listing = &editions->all[place];
        if (place > 0)
            TRY(buffer_append_varint(&listing->gaps, row - listing->next_row, error));
        listing->next_row = row + 1;
    }
    return OK;
}

/* Puts the editions that still have rows into `fields`, and gives their size. */
static status make_editions(struct editions *editions, const struct fold *fold,
                            const struct manifest *last, Ismr__Manifest *fields, size_t *bytes,
                            struct error *error)
{
    editions->count = fields->n_editions + 1;
    editions->all = scoped_calloc(editions->count, sizeof *editions->all);
    editions->used = scoped_calloc(editions->count, sizeof(Ismr__Edition *));
    if (!editions->all || !editions->used)
        return FAIL_MEMORY(error);
    TRY(list_by_edition(editions, fold, last, error));
    Ismr__Edition newest = ISMR__EDITION__INIT;
    newest.version = fields->version + 1;
    newest.salt = fields->salt;
    size_t used = 0;
    for (size_t i = 0; i < editions->count; i++) {
        struct listing *listing = &editions->all[i];
        if (i > 0 && listing->gaps.size == 0)
            continue;
        listing->message = i < fields->n_editions ? *fields->editions[i] : newest;
        listing->message.rows = message_bytes(listing->gaps.data, listing->gaps.size);
        editions->used[used++] = &listing->message;
        *bytes += ismr__edition__get_packed_size(&listing->message);
    }
    fields->editions = editions->used;
    fields->n_editions = used;
    return OK;
}

static status sign(struct fold *fold, struct changes *changes, bool *done, struct error *error)
{
    struct draft *draft = &changes->draft;
    Ismr__Manifest fields = changes->fields;
    SCOPED(editions_free) struct editions editions = {0};
    size_t bytes = 0;
    TRY(make_editions(&editions, fold, &changes->last, &fields, &bytes, error));
    if (!(*done = bytes <= MAX_EDITIONS_BYTES))
        return OK;
    fields.journal = journal_draft_message(&fold->journal);
    TRY(draft_sign(draft, &changes->memory->record, fields, error));
    const uint32_t *rows = (const uint32_t *)(void *)fold->numbers.data;
    for (size_t i = 0; i < fold->numbers.size / sizeof *rows; i++)
        slot_sign(&draft->manifest, &draft->signer, rows[i],
                  fold->slots.data + i * fields.slot_bytes);
    return OK;
}

status fold_make(struct fold *fold, struct changes *changes, size_t most_left, bool *done,
                 struct error *error)
{
    const struct manifest *last = &changes->last;
    struct key_range keys = changes_keys(changes);
    SCOPED(folding_end)
    struct folding folding = {
        .fold = fold, .changes = changes, .last = last, .keys = {keys.first, keys.first}};
    SCOPED(spans_free) struct spans rows = {0};
    *done = false;
    if (last->fields->window > 1 || last->scheme->code || keys.end - keys.first > MAX_KEYS)
        return OK;
    TRY(list_rows(&folding, &rows, error));
    uint64_t held = spans_total(&rows) * last->shape.row_bytes;
    if (held > MAX_HELD_BYTES || changes->draft.spill.bytes > held + most_left)
        return OK;

    TRY(spill_drain(&changes->draft.spill, last->fields->bin_bits, note_fresh, &folding, error));
    folding.waiting = (struct reader){folding.fresh.data, folding.fresh.size, false};
    TRY(table_read_slots(changes->memory, last, &rows, fold_row, &folding, error));
    return journal_draft_bytes(&fold->journal) <= most_left ? sign(fold, changes, done, error) : OK;
}

status fold_upload(const struct fold *fold, size_t slot_bytes, struct change *change,
                   struct error *error)
{
    const uint32_t *rows = (const uint32_t *)(void *)fold->numbers.data;
    size_t count = fold->numbers.size / sizeof *rows;
    for (size_t first = 0, end = 1; first < count; first = end++) {
        while (end < count && rows[end] == rows[end - 1] + 1)
            end++;
        TRY(change_write(change, rows[first], fold->slots.data + first * slot_bytes, end - first,
                         error));
    }
    return OK;
}

void fold_free(struct fold *fold)
{
    journal_draft_free(&fold->journal);
    buffer_free(&fold->numbers);
    buffer_free(&fold->slots);
    *fold = (struct fold){0};
}
