/* Stored format 1, which docs/daemon.md describes. A memory's slots are in one volume. A change in
 * place stages its runs there. A replacement or a rewrite fills another volume, and renames it over
 * the first. */
#include "daemon/storage/storage.h"

#include <sodium.h>

#include "common/base/scope.h"
#include "daemon/base/messages.h"
#include "daemon/storage/data_directory.h"
#include "daemon/storage/memory_files.h"
#include "daemon/storage/record_file.h"
#include "daemon/storage/snapshot.h"
#include "daemon/storage/staging.h"

struct storage {
    struct memory_files files;
    struct replacement {
        struct volume *volume; /* NULL unless a replacement is under way */
        Ismr__Meta *meta;      /* has no state until the replacement is prepared */
        bool prepared;
    } replacement;
};

/* `struct contents` is never defined: it is the name by which other folders hold a volume. */
static struct volume *volume_of(const struct contents *contents)
{
    return (struct volume *)contents;
}

static struct contents *contents_of(struct volume *volume)
{
    return (struct contents *)volume;
}

status storage_open_directory(const char *directory, int *lock, struct identity *identity,
                              struct error *error)
{
    return data_directory_open(directory, lock, identity, error);
}

status storage_list(const char *directory,
                    status (*found)(void *context, const uint8_t id[ID_BYTES], struct error *error),
                    void *context, struct error *error)
{
    return files_list_memories(directory, found, context, error);
}

struct storage *storage_new(const char *directory, const uint8_t id[ID_BYTES])
{
    struct storage *storage = calloc(1, sizeof *storage);
    if (storage) {
        storage->files.data_directory = directory;
        memcpy(storage->files.id, id, ID_BYTES);
    }
    return storage;
}

static void close_replacement(struct storage *storage)
{
    volume_drop(storage->replacement.volume);
    message_free(storage->replacement.meta);
    storage->replacement = (struct replacement){0};
}

void storage_free(struct storage *storage)
{
    close_replacement(storage);
    free(storage);
}

status storage_load(struct storage *storage, struct stored *stored, struct error *error)
{
    const struct memory_files *files = &storage->files;
    struct replacement *replacement = &storage->replacement;
    struct volume *volume = NULL;
    struct error other;
    /* After a kill, a rename may be visible and not yet durable. */
    TRY(files_sync(files, error));
    ignore(files_remove_volume(files, DRAFT_FILE, &other));

    status data = files_open_volume(files, DATA_FILE, &volume, &stored->meta, error);
    status prepared =
        files_open_volume(files, PREPARED_FILE, &replacement->volume, &replacement->meta, &other);
    stored->contents = contents_of(volume);
    replacement->prepared = prepared == OK;
    if (data == ERR_NOT_FOUND && prepared == ERR_NOT_FOUND)
        return ERR_NOT_FOUND;
    if (prepared == ERR_NOT_FOUND) /* A kill during Commit can leave the volume's lock file. */
        ignore(files_remove_volume(files, PREPARED_FILE, &other));

    /* A damaged replacement does not keep sound slots out of service. */
    if (prepared != OK && prepared != ERR_NOT_FOUND && (prepared != ERR_CORRUPT || data != OK)) {
        *error = other;
        return prepared;
    }
    return data == ERR_NOT_FOUND ? OK : data;
}

void storage_unload(struct storage *storage, struct stored *stored)
{
    close_replacement(storage);
    volume_drop(volume_of(stored->contents));
    message_free(stored->meta);
    *stored = (struct stored){0};
}

status storage_sync(const struct storage *storage, struct error *error)
{
    return files_sync(&storage->files, error);
}

status storage_destroy(struct storage *storage, struct error *error)
{
    close_replacement(storage);
    TRY(storage_end_rotation(storage, error));
    return files_erase_directory(&storage->files, error);
}

status storage_load_access(const struct storage *storage, struct access *access,
                           struct error *error)
{
    char path[PATH_MAX];
    SCOPED(message_release) Ismr__AccessRecord *record = NULL;
    TRY(files_path(&storage->files, ACCESS_FILE, path, error));
    TRY(record_read(path, &ismr__access_record__descriptor, 64 * KIB, &record, error));
    if (record->owner.len != KEY_BYTES || record->sponsor.len != KEY_BYTES)
        return FAIL(error, ERR_CORRUPT, "%s is damaged: it names no owner", path);
    memcpy(access->owner, record->owner.data, KEY_BYTES);
    memcpy(access->sponsor, record->sponsor.data, KEY_BYTES);
    access->has_recovery_key = record->recovery_key.len == KEY_BYTES;
    if (access->has_recovery_key)
        memcpy(access->recovery_key, record->recovery_key.data, KEY_BYTES);
    return OK;
}

status storage_save_access(const struct storage *storage, const struct stored *stored,
                           const struct access *access, struct error *error)
{
    if (!stored->contents)
        TRY(files_make_directory(&storage->files, error));
    Ismr__AccessRecord record = ISMR__ACCESS_RECORD__INIT;
    record.format = DISK_FORMAT;
    record.owner = message_bytes(access->owner, KEY_BYTES);
    record.recovery_key = message_bytes(access->recovery_key, KEY_BYTES * access->has_recovery_key);
    record.sponsor = message_bytes(access->sponsor, KEY_BYTES);
    return files_write_record(&storage->files, ACCESS_FILE, &record.base, 0, error);
}

struct contents *contents_hold(struct contents *contents)
{
    return contents_of(volume_hold(volume_of(contents)));
}

void contents_drop(struct contents *contents, struct work *work)
{
    volume_drop_in_background(volume_of(contents), work);
}

bool contents_damaged(const struct contents *contents)
{
    return volume_damaged(volume_of(contents));
}

status view_open(struct view *view, struct contents *contents, struct error *error)
{
    struct snapshot *snapshot = view->snapshot = calloc(1, sizeof *snapshot);
    if (!snapshot)
        return FAIL_MEMORY(error);
    TRY(snapshot_open(snapshot, volume_of(contents), error));
    view->meta = snapshot->meta;
    view->slot_bytes = snapshot->layout.slot_bytes;
    view->run_slots = snapshot->layout.run_slots;
    view->run_bytes = snapshot->layout.run_bytes;
    view->slots = view->meta->state->slots;
    view->runs = divide_up(view->slots, view->run_slots);
    return OK;
}

void view_close(struct view *view)
{
    if (view->snapshot)
        snapshot_close(view->snapshot);
    free(view->snapshot);
    *view = (struct view){0};
}

status view_read(struct view *view, uint64_t first, size_t count, uint8_t *to, struct error *error)
{
    return snapshot_copy(view->snapshot, first * view->slot_bytes, count * view->slot_bytes, to,
                         error);
}

status view_find_runs(struct view *view, uint64_t first, size_t count, const uint8_t **runs,
                      struct error *error)
{
    return snapshot_runs(view->snapshot, first, count, runs, error);
}

status view_visit(struct view *view, status (*body)(void *context, struct error *error),
                  void *context, struct error *error)
{
    return volume_guard(view->snapshot->transaction.volume, body, context, error);
}

void view_evict(const struct view *view, const uint8_t *const *runs, size_t count)
{
    snapshot_evict(view->snapshot, runs, count);
}

/* This also removes the runs of a change that a crash or a full disk left behind. */
static status discard_in_place(struct stored *stored, struct error *error)
{
    if (!stored || !stored->contents || contents_damaged(stored->contents))
        return OK;
    status result = staging_discard(volume_of(stored->contents), &stored->meta, error);
    return result == ERR_CORRUPT ? OK : result;
}

status storage_begin_in_place(struct stored *stored, struct error *error)
{
    /* Any staged runs that were left would become part of the new change. */
    return discard_in_place(stored, error);
}

status storage_begin_replacement(struct storage *storage, const Ismr__Settings *settings,
                                 const uint8_t change[ID_BYTES], struct error *error)
{
    uint8_t instance[INSTANCE_BYTES];
    randombytes_buf(instance, sizeof instance);
    Ismr__Meta meta = ISMR__META__INIT;
    meta.instance = message_bytes(instance, sizeof instance);
    meta.settings = (Ismr__Settings *)settings;
    meta.change = message_bytes(change, ID_BYTES);
    meta.generation = FIRST_GENERATION;
    TRY(message_copy(&storage->replacement.meta, &meta.base, error));
    return files_create_volume(&storage->files, DRAFT_FILE, &storage->replacement.volume, error);
}

const Ismr__Settings *storage_replacement(const struct storage *storage)
{
    return storage->replacement.volume ? storage->replacement.meta->settings : NULL;
}

status storage_write(struct storage *storage, const struct stored *stored,
                     const Ismr__Write *const *writes, size_t count, struct error *error)
{
    const struct replacement *replacement = &storage->replacement;
    if (replacement->volume)
        return staging_write_replacement(replacement->volume, replacement->meta, writes, count,
                                         error);
    return staging_write_in_place(volume_of(stored->contents), stored->meta, writes, count, error);
}

status storage_prepare(struct storage *storage, struct stored *stored,
                       const uint8_t change[ID_BYTES], const Ismr__State *next, struct error *error)
{
    struct replacement *replacement = &storage->replacement;
    if (!replacement->volume)
        return staging_prepare_in_place(volume_of(stored->contents), &stored->meta, change, next,
                                        error);
    Ismr__Meta *begun = replacement->meta;
    TRY(staging_prepare_replacement(replacement->volume, &replacement->meta, stored->meta, next,
                                    error));
    message_free(begun);
    TRY(volume_sync(replacement->volume, error));
    TRY(files_rename_volume(&storage->files, replacement->volume, PREPARED_FILE, error));
    TRY(files_sync(&storage->files, error));
    replacement->prepared = true;
    return OK;
}

bool storage_prepared(const struct storage *storage, const struct stored *stored,
                      uint8_t change[ID_BYTES], uint64_t *bytes)
{
    bool replaces = storage->replacement.prepared;
    const Ismr__Meta *meta = replaces ? storage->replacement.meta : stored->meta;
    if (!replaces && (!meta || meta->prepared.len == 0))
        return false;
    memcpy(change, replaces ? meta->change.data : meta->prepared.data, ID_BYTES);
    *bytes = (replaces ? meta->state : meta->next)->slots * meta->settings->slot_bytes;
    return true;
}

status storage_commit(struct storage *storage, struct stored *stored, struct error *error)
{
    struct replacement *replacement = &storage->replacement;
    if (replacement->volume) {
        TRY(files_rename_volume(&storage->files, replacement->volume, DATA_FILE, error));
        *stored = (struct stored){contents_of(replacement->volume), replacement->meta};
        *replacement = (struct replacement){0};
    } else {
        TRY(staging_commit(volume_of(stored->contents), &stored->meta, error));
    }
    ignore(files_remove_volume(&storage->files, HINT_FILE, error));
    return OK;
}

static status remove_replacement(const struct storage *storage, struct error *error)
{
    TRY(files_remove_volume(&storage->files, DRAFT_FILE, error));
    TRY(files_remove_volume(&storage->files, PREPARED_FILE, error));
    return storage->replacement.prepared ? files_sync(&storage->files, error) : OK;
}

status storage_abort(struct storage *storage, struct stored *stored, struct error *error)
{
    status result = remove_replacement(storage, error);
    if (result == OK)
        result = discard_in_place(stored, error);
    close_replacement(storage);
    return result;
}

status storage_confirm(struct stored *stored, ProtobufCBinaryData confirmation, struct error *error)
{
    return staging_confirm(volume_of(stored->contents), &stored->meta, confirmation, error);
}

status storage_save_token(const struct storage *storage, const struct stored *stored,
                          const Ismr__TokenRecord *record, struct error *error)
{
    Ismr__TokenRecord bound = *record;
    bound.format = DISK_FORMAT;
    bound.instance = stored->meta->instance;
    return files_write_record(&storage->files, TOKEN_FILE, &bound.base, FILE_SECRET, error);
}

status storage_load_token(const struct storage *storage, const struct stored *stored,
                          Ismr__TokenRecord **record, struct error *error)
{
    char path[PATH_MAX];
    SCOPED(message_release) Ismr__TokenRecord *found = NULL;
    TRY(files_path(&storage->files, TOKEN_FILE, path, error));
    TRY(record_read(path, &ismr__token_record__descriptor, 2 * MAX_LABEL_BYTES, &found, error));
    if (!same_bytes(found->instance, stored->meta->instance.data, INSTANCE_BYTES))
        return FAIL(error, ERR_NOT_FOUND, "%s was meant for other slots", path);
    *record = found;
    found = NULL;
    return OK;
}

status storage_discard_rewrite(const struct storage *storage, struct error *error)
{
    return files_remove_volume(&storage->files, ROTATION_FILE, error);
}

status storage_end_rotation(const struct storage *storage, struct error *error)
{
    TRY(files_erase(&storage->files, TOKEN_FILE, error));
    return storage_discard_rewrite(storage, error);
}

struct rewrite {
    const struct memory_files *files;
    struct stored *stored;
    const uint8_t *token_hash;
    ProtobufCBinaryData escrow;
    struct volume *volume;
    struct layout layout;
    uint8_t instance[INSTANCE_BYTES];
    uint64_t runs; /* that are in the volume */
    bool renamed;
};

/* ERR_NOT_FOUND or ERR_CORRUPT if there is no rewrite to go on with. */
static status resume_rewrite(struct rewrite *rewrite, struct cursor *cursor, struct error *error)
{
    SCOPED(message_release) Ismr__Meta *meta = NULL;
    TRY(files_open_volume(rewrite->files, ROTATION_FILE, &rewrite->volume, &meta, error));
    const Ismr__Update *update = meta->update;
    if (!update || !same_bytes(update->token_hash, rewrite->token_hash, TOKEN_HASH_BYTES) ||
        update->digest.len != DIGEST_BYTES ||
        update->progress->done > rewrite->stored->meta->state->slots)
        return FAIL(error, ERR_CORRUPT, "%s belongs to another rotation",
                    volume_name(rewrite->volume));
    memcpy(rewrite->instance, meta->instance.data, INSTANCE_BYTES);
    memcpy(cursor->digest, update->digest.data, DIGEST_BYTES);
    cursor->runs = rewrite->runs = divide_up(update->progress->done, rewrite->layout.run_slots);
    cursor->failed_slots = update->failed_slots;
    return OK;
}

static status begin_rewrite(struct rewrite *rewrite, struct cursor *cursor, struct error *error)
{
    volume_drop(rewrite->volume);
    rewrite->volume = NULL;
    *cursor = (struct cursor){0};
    randombytes_buf(rewrite->instance, INSTANCE_BYTES);
    TRY(files_create_volume(rewrite->files, ROTATION_FILE, &rewrite->volume, error));
    TRY(rewrite_append(rewrite, NULL, cursor, error));
    return volume_sync(rewrite->volume, error);
}

status rewrite_open(struct rewrite **rewrite, const struct storage *storage, struct stored *stored,
                    const uint8_t token_hash[TOKEN_HASH_BYTES], ProtobufCBinaryData escrow,
                    struct cursor *cursor, struct error *error)
{
    struct rewrite *opened = malloc(sizeof *opened);
    if (!opened)
        return FAIL_MEMORY(error);
    *opened = (struct rewrite){
        .files = &storage->files,
        .stored = stored,
        .token_hash = token_hash,
        .escrow = escrow,
        .layout = layout_make(stored->meta->settings->slot_bytes, FIRST_GENERATION, false)};
    status result = resume_rewrite(opened, cursor, error);
    if (result == ERR_NOT_FOUND || result == ERR_CORRUPT)
        result = begin_rewrite(opened, cursor, error);
    if (result == OK)
        *rewrite = opened;
    else
        rewrite_close(opened);
    return result;
}

status rewrite_reserve(struct rewrite *rewrite, struct error *error)
{
    const struct layout *layout = &rewrite->layout;
    uint64_t left =
        divide_up(rewrite->stored->meta->state->slots, layout->run_slots) - rewrite->runs;
    return volume_reserve(rewrite->volume, layout_disk_bytes(layout, left) + 64 * KIB, error);
}

status rewrite_append(struct rewrite *rewrite, const uint8_t *runs, const struct cursor *end,
                      struct error *error)
{
    Ismr__Meta meta = *rewrite->stored->meta;
    Ismr__State state = *meta.state;
    Ismr__Revision revision = *state.revision;
    Ismr__Update update = ISMR__UPDATE__INIT;
    Ismr__Progress progress = ISMR__PROGRESS__INIT;
    revision.epoch++;
    state.revision = &revision;
    state.escrow = rewrite->escrow;
    progress.done = min64(end->runs * rewrite->layout.run_slots, state.slots);
    progress.total = state.slots;
    update.progress = &progress;
    update.token_hash = message_bytes(rewrite->token_hash, TOKEN_HASH_BYTES);
    update.digest = message_bytes(end->digest, DIGEST_BYTES);
    update.failed_slots = end->failed_slots;
    meta.instance = message_bytes(rewrite->instance, INSTANCE_BYTES);
    meta.state = &state;
    meta.update = &update;
    meta.generation = FIRST_GENERATION;
    meta.epoch_started = (uint64_t)time(NULL);
    TRY(staging_append(rewrite->volume, &meta, rewrite->runs, end->runs - rewrite->runs, runs,
                       error));
    rewrite->runs = end->runs;
    return OK;
}

status rewrite_finish(struct rewrite *rewrite, struct error *error)
{
    if (!rewrite->renamed)
        TRY(files_rename_volume(rewrite->files, rewrite->volume, DATA_FILE, error));
    rewrite->renamed = true;
    TRY(files_sync(rewrite->files, error));
    TRY(files_erase(rewrite->files, TOKEN_FILE, error));
    TRY(meta_load(&rewrite->stored->meta, rewrite->volume, error));
    rewrite->stored->contents = contents_of(volume_hold(rewrite->volume));
    return OK;
}

bool rewrite_is_irrevocable(const struct rewrite *rewrite)
{
    return rewrite->renamed;
}

void rewrite_close(struct rewrite *rewrite)
{
    if (rewrite)
        volume_drop(rewrite->volume);
    free(rewrite);
}

Ismr__HintRecord *storage_load_hint(const struct storage *storage, const struct view *view,
                                    size_t limit)
{
    Ismr__HintRecord *record = NULL;
    char path[PATH_MAX];
    struct error ignored;
    if (files_path(&storage->files, HINT_FILE, path, &ignored) == OK &&
        record_read(path, &ismr__hint_record__descriptor, limit, &record, &ignored) == OK &&
        same_bytes(record->instance, view->meta->instance.data, INSTANCE_BYTES) &&
        record->generation == view->meta->generation)
        return record;
    message_free(record);
    return NULL;
}

void storage_save_hint(const struct storage *storage, const struct view *view,
                       const Ismr__HintRecord *record)
{
    struct error ignored;
    Ismr__HintRecord bound = *record;
    bound.format = DISK_FORMAT;
    bound.instance = view->meta->instance;
    bound.generation = view->meta->generation;
    ignore(files_write_record(&storage->files, HINT_FILE, &bound.base, FILE_CACHE, &ignored));
}
