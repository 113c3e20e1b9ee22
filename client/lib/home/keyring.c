#include "client/lib/home/keyring.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>

#include "client/lib/home/cache.h"
#include "client/lib/home/lock.h"
#include "client/lib/home/vault.h"
#include "common/base/scope.h"

#define RECORD_MAGIC "ismr.key"
#define RECORD_SUFFIX ".key"

static status record_path(struct home *home, const char *name, bool make, char path[PATH_MAX],
                          struct error *error)
{
    return home_path(home, "keyring", name, RECORD_SUFFIX, make, path, error);
}

status keyring_find(struct home *home, const char *name, struct error *error)
{
    char path[PATH_MAX];
    if (record_name_is_valid(name)) {
        TRY(record_path(home, name, false, path, error));
        if (access(path, F_OK) == 0 || errno != ENOENT)
            return OK;
    }
    return FAIL(error, ERR_NOT_FOUND,
                "there is no store or table named '%s' in %s; `ismr status` lists them", name,
                home->path);
}

status keyring_load(struct home *home, const char *name, struct record *record, struct error *error)
{
    char path[PATH_MAX];
    SCOPED(buffer_free) struct buffer file = {0};
    struct reader payload;
    TRY(keyring_find(home, name, error));
    TRY(record_path(home, name, false, path, error));
    TRY(vault_read_container(home, path, RECORD_MAGIC, &file, &payload, error));
    status result = record_decode(record, payload.data, payload.size, error);
    if (result != OK)
        return FAIL(error, result, "%s: %s", path, error->message);
    /* The file's name overrides the one inside it, so that renaming the file renames the store. */
    snprintf(record->name, sizeof record->name, "%s", name);
    return OK;
}

status keyring_save(struct home *home, const struct record *record, struct error *error)
{
    char path[PATH_MAX];
    SCOPED(buffer_free) struct buffer payload = {0};
    TRY(record_path(home, record->name, true, path, error));
    TRY(record_encode(record, &payload, error));
    return vault_write_container(home, path, RECORD_MAGIC, payload.data, payload.size, FILE_SECRET,
                                 error);
}

status keyring_sync(struct home *home, struct error *error)
{
    char path[PATH_MAX];
    TRY(record_path(home, "any", false, path, error));
    return directory_sync_parent(path, error);
}

status keyring_drills_path(struct home *home, const struct record *record, char path[PATH_MAX],
                           struct error *error)
{
    return home_memory_path(home, "drills", record->id, "journal", true, path, error);
}

status keyring_erase(struct home *home, const struct record *record, struct error *error)
{
    char path[PATH_MAX];
    TRY(cache_erase_directory(home, record, error));
    TRY(keyring_drills_path(home, record, path, error));
    TRY(file_erase(path, error));
    TRY(cache_erase_hints(home, record, error));
    TRY(cache_erase_table(home, record, error));
    cache_forget_laggards(home, record->id);
    TRY(record_path(home, record->name, false, path, error));
    SCOPED(lock_release) struct lock lock = {0};
    TRY(lock_amendment(&lock, home, record->name, error));
    TRY(vault_erase(home, path, error));
    lock_forget_name(home, record->name);
    return OK;
}

status keyring_set_aside(struct home *home, const char *name, struct error *error)
{
    char from[PATH_MAX], to[PATH_MAX], suffix[32];
    TRY(record_path(home, name, false, from, error));
    unsigned number = 0;
    do {
        snprintf(suffix, sizeof suffix, ".%u" RECORD_SUFFIX, ++number);
        TRY(home_path(home, "aside", name, suffix, true, to, error));
    } while (access(to, F_OK) == 0);
    SCOPED(lock_release) struct lock lock = {0};
    TRY(lock_amendment(&lock, home, name, error));
    TRY(vault_move(home, from, to, error));
    observer_notice(home->observer,
                    "the record that this home had of '%s' is kept as %s; it holds keys, so "
                    "delete it once you are sure that you do not need it",
                    name, to);
    return OK;
}

static int is_record(const struct dirent *entry)
{
    const char *dot = strrchr(entry->d_name, '.');
    return entry->d_name[0] != '.' && dot && strcmp(dot, RECORD_SUFFIX) == 0;
}

status keyring_names(struct home *home, struct buffer *names, struct error *error)
{
    char path[PATH_MAX];
    struct dirent **entries;
    TRY(home_path(home, "keyring", "", "", false, path, error));
    int count = scandir(path, &entries, is_record, alphasort);
    if (count < 0)
        return errno == ENOENT ? OK : FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot list %s", path);

    status result = OK;
    for (int i = 0; i < count; i++) {
        char *name = entries[i]->d_name;
        name[strlen(name) - strlen(RECORD_SUFFIX)] = '\0';
        if (result == OK)
            result = buffer_append(names, name, strlen(name) + 1, error);
        free(entries[i]);
    }
    free(entries);
    return result;
}

status keyring_name_of(struct home *home, const uint8_t id[ID_BYTES], char name[MAX_NAME_BYTES + 1],
                       struct error *error)
{
    SCOPED(buffer_free) struct buffer names = {0};
    name[0] = '\0';
    TRY(keyring_names(home, &names, error));
    for (size_t at = 0; at < names.size && !name[0]; at += strlen((char *)names.data + at) + 1) {
        SCOPED(record_free) struct record record = {0};
        status result = keyring_load(home, (char *)names.data + at, &record, error);
        if (result == ERR_DENIED || result == ERR_UNAVAILABLE)
            return result;
        if (result == OK && memcmp(record.id, id, ID_BYTES) == 0)
            memcpy(name, record.name, sizeof record.name);
    }
    return OK;
}
