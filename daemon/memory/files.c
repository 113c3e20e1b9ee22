#include "daemon/memory/files.h"

#include <dirent.h>
#include <errno.h>
#include <sodium.h>

#include "common/base/scope.h"
#include "daemon/base/log.h"

status memory_remove_volume(const struct memory *memory, const char *file, struct error *error)
{
    char path[PATH_MAX];
    TRY(memory_path(memory, file, path, error));
    return volume_remove(path, error);
}

static status erase_file(const struct memory *memory, const char *file, struct error *error)
{
    char path[PATH_MAX];
    TRY(memory_path(memory, file, path, error));
    return file_erase(path, error);
}

status memory_sync(const struct memory *memory, struct error *error)
{
    char path[PATH_MAX];
    TRY(memory_path(memory, DATA_FILE, path, error));
    return directory_sync_parent(path, error);
}

status memory_set_access(struct memory *memory, const struct access *access, struct error *error)
{
    char path[PATH_MAX];
    if (!memory->now.volume) {
        /* From here on there may be something to erase. */
        memory->now.access = *access;
        memory->now.present = true;
    }
    if (!memory->now.volume) {
        TRY(memory_path(memory, "", path, error));
        TRY(directory_make(path, error));
    }
    Ismr__AccessRecord record = ISMR__ACCESS_RECORD__INIT;
    record.format = DISK_FORMAT;
    record.owner = message_bytes(access->owner, KEY_BYTES);
    record.recovery_key = message_bytes(access->recovery_key, KEY_BYTES * access->has_recovery_key);
    record.sponsor = message_bytes(access->sponsor, KEY_BYTES);
    TRY(memory_path(memory, ACCESS_FILE, path, error));
    TRY(record_write(path, &record.base, 0, error));
    memory->now.access = *access;
    return OK;
}

void memory_stop_update(struct memory *memory)
{
    if (memory->updater)
        memory->updater->free(memory->updater);
    memory->updater = NULL;
    memory->now.need_update = false;
    memory->now.stall[0] = '\0';
}

status memory_end_update(struct memory *memory, struct error *error)
{
    memory_stop_update(memory);
    TRY(erase_file(memory, TOKEN_FILE, error));
    return memory_remove_volume(memory, ROTATION_FILE, error);
}

status memory_settle(struct memory *memory, struct error *error)
{
    if (!memory->now.unsettled)
        return OK;
    TRY(memory_sync(memory, error));
    if (!memory->now.need_update)
        TRY(memory_end_update(memory, error));
    memory->now.unsettled = false;
    return OK;
}

void memory_drop_draft(struct memory *memory)
{
    volume_drop(memory->draft);
    message_free(memory->draft_meta);
    memory->draft = NULL;
    memory->draft_meta = NULL;
}

status memory_erase(struct memory *memory, struct error *error)
{
    static const char *const files[] = {HINT_FILE, (HINT_FILE ".new"), DRAFT_FILE, PREPARED_FILE,
                                        DATA_FILE};
    /* If this fails half-way, what is left must not be served. */
    memory->now = (struct facts){.present = true,
                                 .unusable = true,
                                 .ownerless = memory->now.ownerless,
                                 .access = memory->now.access};
    memory_drop_draft(memory);
    TRY(memory_end_update(memory, error));
    for (size_t i = 0; i < COUNT_OF(files); i++)
        TRY(memory_remove_volume(memory, files[i], error));
    /* The owner is forgotten last, so that no crash leaves data without one. */
    status synced = memory_sync(memory, error);
    if (synced != OK && error->system != ENOENT)
        return synced;
    TRY(erase_file(memory, ACCESS_FILE, error));
    memory->now = (struct facts){0};

    /* A directory that stays holds no memory, and goes at the next start. */
    char path[PATH_MAX];
    TRY(memory_path(memory, "", path, error));
    rmdir(path);
    return OK;
}

static status load_access(struct memory *memory, struct error *error)
{
    char path[PATH_MAX];
    SCOPED(message_release) Ismr__AccessRecord *record = NULL;
    TRY(memory_path(memory, ACCESS_FILE, path, error));
    TRY(record_read(path, &ismr__access_record__descriptor, 64 * KIB, &record, error));
    if (record->owner.len != KEY_BYTES || record->sponsor.len != KEY_BYTES)
        return FAIL(error, ERR_CORRUPT, "%s is damaged: it names no owner", path);
    struct access *access = &memory->now.access;
    memcpy(access->owner, record->owner.data, KEY_BYTES);
    memcpy(access->sponsor, record->sponsor.data, KEY_BYTES);
    access->has_recovery_key = record->recovery_key.len == KEY_BYTES;
    if (access->has_recovery_key)
        memcpy(access->recovery_key, record->recovery_key.data, KEY_BYTES);
    return OK;
}

static status load_volume(const struct memory *memory, const char *file, struct volume **volume,
                          Ismr__Meta **meta, struct error *error)
{
    char path[PATH_MAX];
    TRY(memory_path(memory, file, path, error));
    TRY(volume_open(volume, path, error));
    status result = meta_load(meta, *volume, error);
    if (result != OK) {
        volume_drop(*volume);
        *volume = NULL;
    }
    return result;
}

static void note_prepared(struct memory *memory, ProtobufCBinaryData change,
                          const Ismr__Settings *settings, const Ismr__State *next)
{
    memory->now.phase = CHANGE_PREPARED;
    memcpy(memory->now.change, change.data, ID_BYTES);
    memory->now.change_bytes = next->slots * settings->slot_bytes;
}

static status load(struct memory *memory, struct error *error)
{
    struct facts *now = &memory->now;
    struct error other;
    now->present = true;
    /* After a kill, a rename may be visible and not yet durable. */
    TRY(memory_sync(memory, error));
    ignore(memory_remove_volume(memory, DRAFT_FILE, &other));

    status data = load_volume(memory, DATA_FILE, &now->volume, &now->meta, error);
    status draft = load_volume(memory, PREPARED_FILE, &memory->draft, &memory->draft_meta, &other);
    if (data == ERR_NOT_FOUND && draft == ERR_NOT_FOUND)
        return memory_erase(memory, error);
    if (draft == ERR_NOT_FOUND) /* A kill during Commit can leave its lock file. */
        ignore(memory_remove_volume(memory, PREPARED_FILE, &other));
    if (memory->draft_meta)
        note_prepared(memory, memory->draft_meta->change, memory->draft_meta->settings,
                      memory->draft_meta->state);
    else if (now->meta && now->meta->prepared.len > 0)
        note_prepared(memory, now->meta->prepared, now->meta->settings, now->meta->next);

    if (draft != OK && draft != ERR_NOT_FOUND && (draft != ERR_CORRUPT || data != OK)) {
        *error = other;
        return draft;
    }
    return data == ERR_NOT_FOUND ? OK : data;
}

static status load_all(struct memory *memory, struct error *error)
{
    struct error why;
    status access = load_access(memory, &why);
    status files = load(memory, error);
    if (access == OK || !memory->now.present)
        return files;
    memory->now.ownerless = access == ERR_NOT_FOUND || access == ERR_CORRUPT;
    *error = why;
    return access;
}

static status load_memory(struct registry *registry, const uint8_t id[ID_BYTES],
                          struct error *error)
{
    struct memory *memory = registry_add(registry, id);
    if (!memory)
        return FAIL_MEMORY(error);
    status result = load_all(memory, error);
    for (unsigned tries = 1; result == ERR_UNAVAILABLE && tries < LOAD_TRIES; tries++) {
        memory_drop_draft(memory);
        volume_drop(memory->now.volume);
        message_free(memory->now.meta);
        memory->now = (struct facts){0};
        result = load_all(memory, error);
    }
    if (result != OK) {
        memory->now.unusable = true;
        log_line("memory %s is out of service: %s", memory->name, error->message);
    }
    memory_publish(memory);
    memory_release(memory);
    return OK;
}

static void close_directory(DIR **directory)
{
    if (*directory)
        closedir(*directory);
}

status registry_load(struct registry *registry, struct error *error)
{
    char path[PATH_MAX];
    TRY(path_format(path, error, "%s/memories", registry->options->data));
    TRY(directory_make(path, error));
    SCOPED(close_directory) DIR *directory = opendir(path);
    if (!directory)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot read %s", path);
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(directory);
        if (!entry)
            return errno ? FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot read %s", path) : OK;
        uint8_t id[ID_BYTES];
        size_t length = strlen(entry->d_name);
        if (length == 2 * sizeof id && strspn(entry->d_name, "0123456789abcdef") == length &&
            sodium_hex2bin(id, sizeof id, entry->d_name, length, NULL, NULL, NULL) == 0)
            TRY(load_memory(registry, id, error));
    }
}
