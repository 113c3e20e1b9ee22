#include "client/lib/keyring/keyring.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>

#include <sodium.h>

#include "client/lib/keyring/container.h"
#include "client/lib/keyring/vault.h"
#include "common/base/scope.h"

#define IDENTITY_MAGIC "ismr.ide"
#define RECORD_MAGIC "ismr.key"
#define RECORD_SUFFIX ".key"
#define RECOVERY_MAGIC "ismr.pub"

void keyring_init(struct keyring *keyring, const char *home, struct observer *observer)
{
    const char *const choices[][2] = {{home, ""},
                                      {getenv("ISMR_HOME"), ""},
                                      {getenv("XDG_DATA_HOME"), "/ismr"},
                                      {getenv("HOME"), "/.local/share/ismr"}};
    *keyring = (struct keyring){.observer = observer};
    for (size_t i = 0; i < COUNT_OF(choices); i++) {
        if (choices[i][0] && choices[i][0][0]) {
            snprintf(keyring->home, PATH_MAX, "%s%s", choices[i][0], choices[i][1]);
            return;
        }
    }
}

void keyring_wipe(struct keyring *keyring)
{
    sodium_memzero(keyring, sizeof *keyring);
}

status keyring_place(struct keyring *keyring, const char *area, const char *name,
                     const char *suffix, bool make, char path[PATH_MAX], struct error *error)
{
    if (!keyring->home[0])
        return FAIL(error, ERR_INVALID, "there is no home directory for keys; set ISMR_HOME");
    if (make) {
        TRY(path_format(path, error, "%s/%s", keyring->home, area));
        TRY(directory_make(path, error));
    }
    return path_format(path, error, "%s/%s%s%s%s", keyring->home, area, area[0] ? "/" : "", name,
                       suffix);
}

status keyring_path(struct keyring *keyring, const char *area, const uint8_t id[ID_BYTES],
                    const char *what, char path[PATH_MAX], struct error *error)
{
    char stem[2 * ID_BYTES + 2] = "";
    sodium_bin2hex(stem, sizeof stem, id, ID_BYTES);
    stem[2 * ID_BYTES] = '.';
    return keyring_place(keyring, area, stem, what, true, path, error);
}

/* `payload` points into `file`. */
static status read_secret(struct keyring *keyring, const char *path, const char *magic,
                          struct buffer *file, struct reader *payload, struct error *error)
{
    TRY(vault_read(keyring, path, MAX_RECORD_BYTES, file, error));
    return container_unwrap(payload, magic, file->data, file->size, path, error);
}

static status write_secret(struct keyring *keyring, const char *path, const char *magic,
                           const uint8_t *payload, size_t size, unsigned flags, struct error *error)
{
    SCOPED(buffer_free) struct buffer file = {0};
    TRY(container_wrap(&file, magic, payload, size, error));
    return vault_write(keyring, path, &file, flags, error);
}

void identities_wipe(struct identities *identities)
{
    sodium_memzero(identities, sizeof *identities);
}

status keyring_save_identities(struct keyring *keyring, const struct identities *identities,
                               unsigned flags, struct error *error)
{
    char path[PATH_MAX];
    SCOPED(buffer_free) struct buffer seeds = {0};
    TRY(keyring_place(keyring, "", "identity", "", true, path, error));
    TRY(buffer_append(&seeds, identities->current.seed, 32, error));
    TRY(buffer_append(&seeds, identities->former.seed, identities->replacing ? 32 : 0, error));
    return write_secret(keyring, path, IDENTITY_MAGIC, seeds.data, seeds.size, flags, error);
}

status keyring_identities(struct keyring *keyring, struct identities *identities,
                          struct error *error)
{
    char path[PATH_MAX];
    SCOPED(buffer_free) struct buffer file = {0};
    struct reader seeds;
    identities_wipe(identities);
    TRY(keyring_place(keyring, "", "identity", "", true, path, error));

    status result = read_secret(keyring, path, IDENTITY_MAGIC, &file, &seeds, error);
    if (result == ERR_NOT_FOUND) {
        identity_generate(&identities->current);
        result = keyring_save_identities(keyring, identities, FILE_EXCLUSIVE, error);
        if (result == OK || error->system != EEXIST)
            return result;
        /* Another command got there first. */
        result = read_secret(keyring, path, IDENTITY_MAGIC, &file, &seeds, error);
    }
    TRY(result);
    if (seeds.size != 32 && seeds.size != 64)
        return FAIL(error, ERR_CORRUPT, "%s holds no key", path);
    identity_from_seed(&identities->current, seeds.data);
    identities->replacing = seeds.size == 64;
    if (!identities->replacing)
        return OK;
    identity_from_seed(&identities->former, seeds.data + 32);
    /* No daemon may hear of an identity that a power cut could still take back. */
    return directory_sync_parent(path, error);
}

status keyring_identity(struct keyring *keyring, struct identity *identity, struct error *error)
{
    SCOPED(identities_wipe) struct identities identities;
    TRY(keyring_identities(keyring, &identities, error));
    *identity = identities.current;
    return OK;
}

status keyring_recovery(struct keyring *keyring, struct recovery *recovery, struct error *error)
{
    char path[PATH_MAX];
    SCOPED(buffer_free) struct buffer file = {0};
    struct reader keys;
    *recovery = (struct recovery){0};
    TRY(keyring_place(keyring, "", "recovery", "", false, path, error));
    status result = read_secret(keyring, path, RECOVERY_MAGIC, &file, &keys, error);
    if (result != OK)
        return result == ERR_NOT_FOUND ? OK : result;
    if (keys.size != 2 * KEY_BYTES)
        return FAIL(error, ERR_CORRUPT, "%s holds no key", path);
    recovery->set = true;
    memcpy(recovery->access_key, keys.data, KEY_BYTES);
    memcpy(recovery->box_key, keys.data + KEY_BYTES, KEY_BYTES);
    return OK;
}

status keyring_save_recovery(struct keyring *keyring, const struct recovery *recovery,
                             struct error *error)
{
    char path[PATH_MAX];
    uint8_t keys[2 * KEY_BYTES];
    memcpy(keys, recovery->access_key, KEY_BYTES);
    memcpy(keys + KEY_BYTES, recovery->box_key, KEY_BYTES);
    TRY(keyring_place(keyring, "", "recovery", "", true, path, error));
    return write_secret(keyring, path, RECOVERY_MAGIC, keys, sizeof keys, FILE_SECRET, error);
}

bool keyring_name_is_valid(const char *name)
{
    size_t length = strlen(name);
    if (length == 0 || length > MAX_NAME_BYTES || name[0] == '.' || name[0] == '-')
        return false;
    for (size_t i = 0; i < length; i++)
        if (name[i] == '/' || (unsigned char)name[i] < ' ' || name[i] == 0x7f)
            return false;
    return true;
}

static status record_path(struct keyring *keyring, const char *name, bool make, char path[PATH_MAX],
                          struct error *error)
{
    return keyring_place(keyring, "keyring", name, RECORD_SUFFIX, make, path, error);
}

status keyring_find(struct keyring *keyring, const char *name, struct error *error)
{
    char path[PATH_MAX];
    if (keyring_name_is_valid(name)) {
        TRY(record_path(keyring, name, false, path, error));
        if (access(path, F_OK) == 0 || errno != ENOENT)
            return OK;
    }
    return FAIL(error, ERR_NOT_FOUND,
                "there is no store or table named '%s' in %s; `ismr status` lists them", name,
                keyring->home);
}

status keyring_load(struct keyring *keyring, const char *name, struct record *record,
                    struct error *error)
{
    char path[PATH_MAX];
    SCOPED(buffer_free) struct buffer file = {0};
    struct reader payload;
    TRY(keyring_find(keyring, name, error));
    TRY(record_path(keyring, name, false, path, error));
    TRY(read_secret(keyring, path, RECORD_MAGIC, &file, &payload, error));
    status result = record_decode(record, payload.data, payload.size, error);
    if (result != OK)
        return FAIL(error, result, "%s: %s", path, error->message);
    /* The file's name rules, so that renaming the file renames the store. */
    snprintf(record->name, sizeof record->name, "%s", name);
    return OK;
}

status keyring_save(struct keyring *keyring, const struct record *record, struct error *error)
{
    char path[PATH_MAX];
    SCOPED(buffer_free) struct buffer payload = {0};
    TRY(record_path(keyring, record->name, true, path, error));
    TRY(record_encode(record, &payload, error));
    return write_secret(keyring, path, RECORD_MAGIC, payload.data, payload.size, FILE_SECRET,
                        error);
}

status keyring_sync(struct keyring *keyring, struct error *error)
{
    char path[PATH_MAX];
    TRY(record_path(keyring, "any", false, path, error));
    return directory_sync_parent(path, error);
}

status keyring_hint_of(const char *hint_path, unsigned daemon, char path[PATH_MAX],
                       struct error *error)
{
    return daemon == 0 ? path_format(path, error, "%s", hint_path)
                       : path_format(path, error, "%s.%u", hint_path, daemon);
}

status keyring_erase_hints(struct keyring *keyring, const struct record *record,
                           struct error *error)
{
    char hint_path[PATH_MAX], path[PATH_MAX];
    TRY(keyring_path(keyring, "cache", record->id, "hint", hint_path, error));
    for (unsigned i = 0; i < record->server_count; i++) {
        TRY(keyring_hint_of(hint_path, i, path, error));
        unlink(path);
    }
    return OK;
}

status keyring_erase(struct keyring *keyring, const struct record *record, struct error *error)
{
    char path[PATH_MAX];
    TRY(keyring_path(keyring, "cache", record->id, "directory", path, error));
    TRY(vault_erase(keyring, path, error));
    TRY(keyring_path(keyring, "drills", record->id, "journal", path, error));
    TRY(file_erase(path, error));
    TRY(keyring_erase_hints(keyring, record, error));
    TRY(keyring_path(keyring, "cache", record->id, "laggards", path, error));
    unlink(path);
    TRY(record_path(keyring, record->name, false, path, error));
    TRY(vault_erase(keyring, path, error));
    TRY(keyring_place(keyring, "locks", record->name, "", false, path, error));
    unlink(path);
    return OK;
}

status keyring_set_aside(struct keyring *keyring, const char *name, struct error *error)
{
    char from[PATH_MAX], to[PATH_MAX], suffix[32];
    TRY(record_path(keyring, name, false, from, error));
    unsigned number = 0;
    do {
        snprintf(suffix, sizeof suffix, ".%u" RECORD_SUFFIX, ++number);
        TRY(keyring_place(keyring, "aside", name, suffix, true, to, error));
    } while (access(to, F_OK) == 0);
    TRY(vault_move(keyring, from, to, error));
    observer_notice(keyring->observer,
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

status keyring_names(struct keyring *keyring, struct buffer *names, struct error *error)
{
    char path[PATH_MAX];
    struct dirent **entries;
    TRY(keyring_place(keyring, "keyring", "", "", false, path, error));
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
