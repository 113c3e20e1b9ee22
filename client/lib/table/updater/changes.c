#include "client/lib/table/updater/changes.h"

#include <sodium.h>

#include "client/lib/table/published.h"
#include "client/lib/table/updater/columns.h"
#include "client/lib/unicode/text.h"
#include "common/base/scope.h"
#include "common/net/message.h"

struct key_range changes_keys(const struct changes *changes)
{
    static const struct known_key none;
    const struct known_key *first = changes->keys.data ? (void *)changes->keys.data : &none;
    return (struct key_range){first, first + changes->keys.size / sizeof *first};
}

static int compare_keys(const void *a, const void *b)
{
    const struct known_key *one = a, *other = b;
    if (one->secret.hash != other->secret.hash)
        return one->secret.hash < other->secret.hash ? -1 : 1;
    return memcmp(one->tag, other->tag, TAG_BYTES);
}

/* Puts the keys in order, and drops repeats. False if some key comes both with and without rows. */
static bool sort_keys(struct buffer *list)
{
    struct known_key *keys = (struct known_key *)(void *)list->data;
    size_t count = list->size / sizeof *keys, kept = 0;
    bool consistent = true;
    if (count > 0)
        qsort(keys, count, sizeof *keys, compare_keys);
    for (size_t i = 0; i < count; i++) {
        if (kept > 0 && compare_keys(&keys[kept - 1], &keys[i]) == 0)
            consistent &= keys[kept - 1].bare == keys[i].bare;
        else
            keys[kept++] = keys[i];
    }
    list->size = kept * sizeof *keys;
    return consistent;
}

static struct key_range with_hash(const struct changes *changes, uint32_t hash)
{
    struct key_range all = changes_keys(changes), found = all;
    while (found.first < found.end) {
        const struct known_key *middle = found.first + (found.end - found.first) / 2;
        if (middle->secret.hash < hash)
            found.first = middle + 1;
        else
            found.end = middle;
    }
    while (found.end < all.end && found.end->secret.hash == hash)
        found.end++;
    return found;
}

bool changes_can_hash(const struct changes *changes)
{
    return !changes->last.symmetric || changes->last.fields->marked_nonces;
}

static status ill_formed(struct error *error)
{
    return FAIL(error, ERR_CORRUPT, "the table has an ill-formed entry; publish it again");
}

static status cover_sealed(struct changes *changes, const uint8_t *body, size_t size,
                           const struct key_range *among, uint32_t *hash, bool *covered,
                           struct error *error)
{
    if (size < ENTRY_OVERHEAD_BYTES)
        return ill_formed(error);
    *hash = nonce_hash(body, &changes->import.owner_key);
    struct key_range keys = among ? *among : with_hash(changes, *hash);
    TRY(buffer_reserve(&changes->scratch, size, error));
    for (const struct known_key *key = keys.first; key < keys.end && !*covered; key++)
        *covered = entry_unseal(changes->scratch.data, body, size, &key->secret);
    return OK;
}

static status cover_plain(struct changes *changes, const uint8_t *body, size_t size, uint32_t *hash,
                          bool *covered, struct error *error)
{
    const struct manifest *last = &changes->last;
    TRY(buffer_reserve(&changes->scratch, last->fields->n_columns * sizeof(ismr_text), error));
    ismr_text *values = (ismr_text *)(void *)changes->scratch.data;
    if (!entry_decode(body, size, values, last->fields->n_columns))
        return ill_formed(error);
    TRY(text_normalise_key(values[last->fields->key_column], last->fields->ignore_case,
                           &changes->normal, error));
    *hash = key_hash(last->key_salt, &changes->normal);
    struct key_range keys = with_hash(changes, *hash);
    for (const struct known_key *key = keys.first; key < keys.end && !*covered; key++) {
        uint8_t tag[TAG_BYTES];
        key_tag(tag, last->key_salt, &changes->normal, NULL);
        *covered = memcmp(tag, key->tag, TAG_BYTES) == 0;
    }
    return OK;
}

status changes_cover(struct changes *changes, const uint8_t *body, size_t size,
                     const struct key_range *among, uint32_t *hash, bool *covered,
                     struct error *error)
{
    *covered = false;
    return changes->last.symmetric ? cover_sealed(changes, body, size, among, hash, covered, error)
                                   : cover_plain(changes, body, size, hash, covered, error);
}

static status read_input(struct changes *changes, const char *path, const struct options *options,
                         struct error *error)
{
    SCOPED(settings_free) struct settings last = {0}, now = {0};
    TRY(settings_load(&last, &changes->memory->record, error));
    TRY(settings_for_update(&now, options, &last, error));
    SCOPED(column_map_free)
    struct column_map map = {.table = &changes->last,
                             .next = import_sink(&changes->import),
                             .observer = changes->memory->observer};
    struct input_sink sink = column_map_sink(&map);
    return import_input(&changes->import, path, settings_for_input(&now), &sink, error);
}

/* Adds the journal's keys, and those of its entries that the update does not replace. */
static status join_journal(struct changes *changes, struct error *error)
{
    const Ismr__Journal *journal = changes->last.fields->journal;
    bool symmetric = changes->last.symmetric;
    struct reader entries = journal_entries(journal);
    size_t size;
    for (const uint8_t *body; (body = sized_next(&entries, &size));) {
        uint32_t hash;
        bool covered;
        TRY(changes_cover(changes, body, size, NULL, &hash, &covered, error));
        if (!covered)
            TRY(spill_add(&changes->draft.spill, hash, body, size, error));
    }
    size_t before = changes->keys.size;
    TRY(buffer_resize(&changes->keys, before + journal_keys(journal) * sizeof(struct known_key),
                      error));
    for (size_t i = 0; i < journal_keys(journal); i++) {
        struct known_key *key = (struct known_key *)(void *)(changes->keys.data + before) + i;
        memcpy(key->tag, journal->tags.data + i * TAG_BYTES, TAG_BYTES);
        note_read(&key->secret, journal->notes.data + i * journal_note_bytes(symmetric), symmetric,
                  key->tag, &changes->import.owner_key);
    }
    sort_keys(&changes->keys);
    return OK;
}

/* A manifest names one version of utf8proc, which must hold for the old keys and the new. */
static status settle_unicode(struct changes *changes, struct error *error)
{
    struct unicode_gap gap = changes->last.gap;
    if (!gap.older && !gap.newer) {
        changes->fields.utf8proc = (char *)unicode_library();
        changes->fields.portable_keys &= !changes->import.disputed;
    } else if (changes->import.disputed) {
        return FAIL(
            error, ERR_INVALID,
            "a key has a character over which versions of Unicode differ, and '%s' may have "
            "been published with another version; publish it again from this machine",
            changes->memory->record.name);
    }
    return OK;
}

static status start(struct changes *changes, struct error *error)
{
    const struct record *record = &changes->memory->record;
    const struct manifest *last = &changes->last;
    TRY(table_open_manifest(&changes->last, record, error));
    TRY(draft_open(&changes->draft, changes->memory, error));
    changes->draft.scheme = last->scheme;
    changes->draft.collude = last->shape.collude;
    import_open(&changes->import, record, last->key_salt, last->fields->ignore_case,
                &changes->draft.spill);
    changes->import.keys = &changes->keys;

    randombytes_buf(changes->salt, SALT_BYTES);
    changes->fields = *last->fields;
    changes->fields.salt = message_bytes(changes->salt, SALT_BYTES);
    changes->fields.key_salt = message_bytes(last->key_salt, SALT_BYTES);
    changes->fields.journal = NULL;
    if (last->fields->n_editions == 0) {
        changes->first_edition = manifest_latest_edition(last);
        changes->only_edition = &changes->first_edition;
        changes->fields.editions = &changes->only_edition;
        changes->fields.n_editions = 1;
    }
    return OK;
}

status changes_read(struct changes *changes, const char *path, const struct options *options,
                    const char *const *deleted, size_t count, struct error *error)
{
    TRY(start(changes, error));
    if (path)
        TRY(read_input(changes, path, options, error));
    for (size_t i = 0; i < count; i++)
        TRY(import_bare_key(&changes->import, text_from(deleted[i]), error));
    TRY(import_flush(&changes->import, error));
    if (!sort_keys(&changes->keys))
        return FAIL(error, ERR_INVALID,
                    "a key that is to be deleted has rows in the input too. Those replace all of "
                    "its rows, so leave out one or the other");
    changes->written_rows = changes->draft.spill.entries;
    struct key_range keys = changes_keys(changes);
    for (const struct known_key *key = keys.first; key < keys.end; key++)
        changes->deleted_keys += key->bare;
    TRY(settle_unicode(changes, error));
    return join_journal(changes, error);
}

void changes_free(struct changes *changes)
{
    manifest_free(&changes->last);
    draft_free(&changes->draft);
    import_free(&changes->import);
    buffer_free(&changes->keys);
    buffer_free(&changes->normal);
    buffer_free(&changes->scratch);
}

status journal_draft_add(struct journal_draft *journal, const struct changes *changes,
                         struct key_range keys, struct error *error)
{
    bool symmetric = changes->last.symmetric;
    for (const struct known_key *key = keys.first; key < keys.end; key++) {
        size_t at = journal->notes.size;
        TRY(buffer_append(&journal->tags, key->tag, TAG_BYTES, error));
        TRY(buffer_resize(&journal->notes, at + journal_note_bytes(symmetric), error));
        note_write(journal->notes.data + at, &key->secret, symmetric, key->tag,
                   &changes->import.owner_key);
    }
    return OK;
}

size_t journal_draft_bytes(const struct journal_draft *journal)
{
    return journal->tags.size + journal->notes.size + journal->entries.size;
}

Ismr__Journal *journal_draft_message(struct journal_draft *journal)
{
    journal->message = (Ismr__Journal)ISMR__JOURNAL__INIT;
    journal->message.tags = message_bytes(journal->tags.data, journal->tags.size);
    journal->message.notes = message_bytes(journal->notes.data, journal->notes.size);
    journal->message.entries = message_bytes(journal->entries.data, journal->entries.size);
    return journal->tags.size > 0 ? &journal->message : NULL;
}

void journal_draft_free(struct journal_draft *journal)
{
    buffer_free(&journal->tags);
    buffer_free(&journal->notes);
    buffer_free(&journal->entries);
}
