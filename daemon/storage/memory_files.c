#include "daemon/storage/memory_files.h"

#include <dirent.h>
#include <errno.h>
#include <sodium.h>

#include "common/base/scope.h"
#include "daemon/storage/record_file.h"
#include "daemon/storage/snapshot.h"

static void close_directory(DIR **directory)
{
    if (*directory)
        closedir(*directory);
}

status files_list_memories(const char *data_directory,
                           status (*found)(void *context, const uint8_t id[ID_BYTES],
                                           struct error *error),
                           void *context, struct error *error)
{
    char path[PATH_MAX];
    TRY(path_format(path, error, "%s/memories", data_directory));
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
            TRY(found(context, id, error));
    }
}

status files_path(const struct memory_files *files, const char *name, char path[PATH_MAX],
                  struct error *error)
{
    char id[2 * ID_BYTES + 1];
    sodium_bin2hex(id, sizeof id, files->id, ID_BYTES);
    return path_format(path, error, "%s/memories/%s%s%s", files->data_directory, id,
                       *name ? "/" : "", name);
}

status files_make_directory(const struct memory_files *files, struct error *error)
{
    char path[PATH_MAX];
    TRY(files_path(files, "", path, error));
    return directory_make(path, error);
}

status files_sync(const struct memory_files *files, struct error *error)
{
    char path[PATH_MAX];
    TRY(files_path(files, DATA_FILE, path, error));
    return directory_sync_parent(path, error);
}

status files_erase_directory(const struct memory_files *files, struct error *error)
{
    static const char *const names[] = {HINT_FILE, (HINT_FILE ".new"), DRAFT_FILE, PREPARED_FILE,
                                        DATA_FILE};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        TRY(files_remove_volume(files, names[i], error));
    /* The owner is forgotten last, so that no crash leaves data without one. */
    status synced = files_sync(files, error);
    if (synced != OK && error->system != ENOENT)
        return synced;
    TRY(files_erase(files, ACCESS_FILE, error));

    /* If rmdir fails, the directory holds no memory, and the next start removes it. */
    char path[PATH_MAX];
    TRY(files_path(files, "", path, error));
    rmdir(path);
    return OK;
}

status files_write_record(const struct memory_files *files, const char *name,
                          const ProtobufCMessage *record, unsigned flags, struct error *error)
{
    char path[PATH_MAX];
    TRY(files_path(files, name, path, error));
    return record_write(path, record, flags, error);
}

status files_erase(const struct memory_files *files, const char *name, struct error *error)
{
    char path[PATH_MAX];
    TRY(files_path(files, name, path, error));
    return file_erase(path, error);
}

status files_open_volume(const struct memory_files *files, const char *name, struct volume **volume,
                         Ismr__Meta **meta, struct error *error)
{
    char path[PATH_MAX];
    TRY(files_path(files, name, path, error));
    TRY(volume_open(volume, path, error));
    status result = meta_load(meta, *volume, error);
    if (result != OK) {
        volume_drop(*volume);
        *volume = NULL;
    }
    return result;
}

status files_create_volume(const struct memory_files *files, const char *name,
                           struct volume **volume, struct error *error)
{
    char path[PATH_MAX];
    TRY(files_path(files, name, path, error));
    return volume_create(volume, path, error);
}

status files_rename_volume(const struct memory_files *files, struct volume *volume,
                           const char *name, struct error *error)
{
    char path[PATH_MAX];
    TRY(files_path(files, name, path, error));
    return volume_rename(volume, path, error);
}

status files_remove_volume(const struct memory_files *files, const char *name, struct error *error)
{
    char path[PATH_MAX];
    TRY(files_path(files, name, path, error));
    return volume_remove(path, error);
}
