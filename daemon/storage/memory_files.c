/* The records that are files of their own: who may use a memory, its token, and its hint. A token
 * never goes into an index, which cannot promise to erase it. */
#include "daemon/storage/memory_files.h"

#include "daemon/storage/files.h"
#include "daemon/storage/record_file.h"

#define ACCESS_FILE "access"
#define TOKEN_FILE "token"
#define HINT_FILE "hint"

static status path_of(const struct storage *storage, const char *name, char path[PATH_MAX],
                      struct error *error)
{
    return path_format(path, error, "%s/%s", storage->folder.path, name);
}

static status load(const struct storage *storage, const char *name,
                   const ProtobufCMessageDescriptor *descriptor, size_t limit, void *record,
                   struct error *error)
{
    char path[PATH_MAX];
    TRY(path_of(storage, name, path, error));
    return record_read(path, descriptor, limit, record, error);
}

/* Clears the way for file_write or file_erase, which would open whatever has these names. */
static status remove_intruders(const char *path, struct error *error)
{
    char draft[PATH_MAX];
    TRY(path_format(draft, error, "%s.new", path));
    if (files_check(draft, error) == ERR_CORRUPT)
        TRY(files_remove(draft, error));
    return files_check(path, error) == ERR_CORRUPT ? files_remove(path, error) : OK;
}

/* A full disk must not keep an owner from rotating, or from taking a memory back from a thief. */
static status save(const struct storage *storage, const char *name, const ProtobufCMessage *record,
                   unsigned flags, struct error *error)
{
    char path[PATH_MAX];
    TRY(path_of(storage, name, path, error));
    TRY(remove_intruders(path, error));
    status result;
    unsigned tries = 0;
    do
        result = record_write(path, record, flags, error);
    while (!(flags & FILE_CACHE) &&
           reserve_rescues(&storage->folder.disk->reserve, result, error, &tries));
    return result;
}

static status erase(const struct storage *storage, const char *name, struct error *error)
{
    char path[PATH_MAX];
    TRY(path_of(storage, name, path, error));
    TRY(remove_intruders(path, error));
    return file_erase(path, error);
}

status storage_load_access(const struct storage *storage, struct access *access,
                           struct error *error)
{
    SCOPED(message_release) Ismr__AccessRecord *record = NULL;
    TRY(load(storage, ACCESS_FILE, &ismr__access_record__descriptor, 64 * KIB, &record, error));
    if (record->owner.len != KEY_BYTES || record->sponsor.len != KEY_BYTES)
        return FAIL(error, ERR_CORRUPT, "%s/" ACCESS_FILE " is damaged: it names no owner",
                    storage->folder.path);
    memcpy(access->owner, record->owner.data, KEY_BYTES);
    memcpy(access->sponsor, record->sponsor.data, KEY_BYTES);
    access->has_recovery_key = record->recovery_key.len == KEY_BYTES;
    if (access->has_recovery_key)
        memcpy(access->recovery_key, record->recovery_key.data, KEY_BYTES);
    return OK;
}

status storage_save_access(const struct storage *storage, const struct access *access,
                           struct error *error)
{
    if (!storage->current)
        TRY(directory_make(storage->folder.path, error));
    Ismr__AccessRecord record = ISMR__ACCESS_RECORD__INIT;
    record.format = FILES_FORMAT;
    record.owner = message_bytes(access->owner, KEY_BYTES);
    record.recovery_key = message_bytes(access->recovery_key, KEY_BYTES * access->has_recovery_key);
    record.sponsor = message_bytes(access->sponsor, KEY_BYTES);
    return save(storage, ACCESS_FILE, &record.base, 0, error);
}

status storage_erase_access(const struct storage *storage, struct error *error)
{
    return erase(storage, ACCESS_FILE, error);
}

status storage_save_token(const struct storage *storage, const Ismr__TokenRecord *record,
                          struct error *error)
{
    Ismr__TokenRecord bound = *record;
    bound.format = FILES_FORMAT;
    bound.instance = volume_meta(storage->current)->instance;
    return save(storage, TOKEN_FILE, &bound.base, FILE_SECRET, error);
}

status storage_load_token(const struct storage *storage, Ismr__TokenRecord **record,
                          struct error *error)
{
    SCOPED(message_release) Ismr__TokenRecord *found = NULL;
    TRY(load(storage, TOKEN_FILE, &ismr__token_record__descriptor, 2 * MAX_LABEL_BYTES, &found,
             error));
    if (!same_bytes(found->instance, volume_meta(storage->current)->instance.data, INSTANCE_BYTES))
        return FAIL(error, ERR_NOT_FOUND, "the token was meant for other slots");
    *record = found;
    found = NULL;
    return OK;
}

/* The directory is synced even if the token is gone, since an earlier try may have failed at that.
 */
status storage_erase_token(const struct storage *storage, struct error *error)
{
    TRY(erase(storage, TOKEN_FILE, error));
    return files_sync_directory(storage->folder.path, error);
}

Ismr__HintRecord *storage_load_hint(const struct storage *storage, const struct view *view,
                                    size_t limit)
{
    Ismr__HintRecord *record = NULL;
    struct error ignored;
    if (load(storage, HINT_FILE, &ismr__hint_record__descriptor, limit, &record, &ignored) == OK &&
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
    bound.format = FILES_FORMAT;
    bound.instance = view->meta->instance;
    bound.generation = view->meta->generation;
    if (reserve_fill(&storage->folder.disk->reserve, &ignored) == OK)
        ignore(save(storage, HINT_FILE, &bound.base, FILE_CACHE, &ignored));
}

status storage_remove_hint(const struct storage *storage, struct error *error)
{
    char path[PATH_MAX];
    TRY(path_of(storage, HINT_FILE, path, error));
    TRY(files_remove(path, error));
    TRY(path_of(storage, HINT_FILE ".new", path, error));
    return files_remove(path, error);
}
