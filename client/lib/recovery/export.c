/* Moving a record between homes: export, import and forget. An export holds the record and the
 * identity that owns it, so neither end needs a daemon, and trying a backup out disturbs nothing.
 */
#include <errno.h>
#include <stdio.h>

#include "client/lib/handle.h"
#include "client/lib/home/cache.h"
#include "client/lib/home/credentials.h"
#include "client/lib/home/keyring.h"
#include "client/lib/home/lock.h"
#include "client/lib/home/vault.h"
#include "client/lib/recovery/key_file.h"
#include "common/base/scope.h"

#define EXPORT_MAGIC "ismr.exp"

static status load_with_owner(struct home *home, const char *name, struct record *record,
                              struct error *error)
{
    SCOPED(lock_release) struct lock lock = {0};
    SCOPED(identities_wipe) struct identities identities;
    TRY(lock_name(&lock, home, name, false, WAIT_TIMEOUT, error));
    TRY(keyring_load(home, name, record, error));
    TRY(credentials_identities(home, &identities, error));
    if (identities.replacing)
        return FAIL(error, ERR_UNAVAILABLE,
                    "this client's identity is being replaced; finish `ismr key replace` first");
    if (!record->has_owner)
        record->owner = identities.current;
    record->has_owner = true;
    return OK;
}

static status export_keys(struct home *home, const char *name, const char *path,
                          struct error *error)
{
    SCOPED(record_free) struct record record = {0};
    SCOPED(stretched_wipe) struct stretched stretched;
    SCOPED(buffer_free) struct buffer plain = {0};
    SCOPED(buffer_free) struct buffer file = {0};
    if (!name || !path)
        return FAIL(error, ERR_INVALID, "an export needs a name and a path");
    TRY(keyring_find(home, name, error));
    if (access(path, F_OK) == 0)
        return FAIL(error, ERR_INVALID, "%s exists already; choose another path", path);
    /* Ask before loading the record, which could go stale while a person types. */
    TRY(vault_ask_new(home, ISMR_PASSPHRASE_EXPORT, &stretched, error));
    TRY(load_with_owner(home, name, &record, error));
    TRY(record_encode(&record, &plain, error));
    TRY(locked_wrap(&file, EXPORT_MAGIC, &stretched, &plain, error));
    return key_file_create(path, &file, error);
}

ismr_result ismr_key_export(ismr *client, const char *name, const char *path)
{
    return handle_finish(client, export_keys(&client->home, name, path, &client->error));
}

static status open_export(struct home *home, const char *path, struct record *record,
                          struct error *error)
{
    SCOPED(stretched_wipe) struct stretched stretched;
    SCOPED(buffer_free) struct buffer plain = {0};
    SCOPED(buffer_free) struct buffer file = {0};
    struct locked locked;
    if (file_read(path, MAX_CONTAINER_BYTES, &file, error) != OK)
        return FAIL(error, ERR_INVALID, "%s, so it is no export", error->message);
    TRY(locked_parse(&locked, EXPORT_MAGIC, file.data, file.size, path, error));
    status result =
        vault_ask_to_open(home, ISMR_PASSPHRASE_IMPORT, &locked, &stretched, &plain, error);
    if (result == OK)
        result = record_decode(record, plain.data, plain.size, error);
    if (result != OK)
        return FAIL(error, result, "cannot open %s: %s", path, error->message);
    return record->has_owner ? OK : FAIL(error, ERR_INVALID, "%s holds no identity", path);
}

/* A home with no identity becomes the exporting client. Any other keeps its own. */
static status settle_owner(struct home *home, struct record *record, struct error *error)
{
    SCOPED(identities_wipe) struct identities identities = {.current = record->owner};
    status result = credentials_save_identities(home, &identities, FILE_EXCLUSIVE, error);
    if (result != OK && error->system != EEXIST)
        return result;
    TRY(credentials_identities(home, &identities, error));
    record->has_owner = memcmp(identities.current.key, record->owner.key, KEY_BYTES) != 0;

    struct recovery recovery;
    TRY(credentials_recovery(home, &recovery, error));
    if (!recovery.set && record->recovery.set && !record->has_owner)
        return credentials_save_recovery(home, &record->recovery, error);
    if (recovery.set && !recovery_equal(&recovery, &record->recovery))
        observer_notice(home->observer,
                        "this home's recovery key does not cover '%s' until you run `ismr key "
                        "recovery%s`",
                        record->name, record->recovery.set ? " --old ITS_RECOVERY_KEY" : "");
    return OK;
}

static status import_keys(ismr *client, const char *path, const char *name, struct error *error)
{
    struct home *home = &client->home;
    SCOPED(record_free) struct record record = {0};
    SCOPED(lock_release) struct lock home_lock = {0};
    SCOPED(lock_release) struct lock lock = {0};
    if (!path)
        return FAIL(error, ERR_INVALID, "an import needs a path");
    TRY(open_export(home, path, &record, error));
    TRY(lock_home(&home_lock, home, true, error));
    TRY(lock_name(&lock, home, name ? name : record.name, true, WAIT_TIMEOUT, error));
    if (name)
        snprintf(record.name, sizeof record.name, "%s", name);

    char known[MAX_NAME_BYTES + 1];
    TRY(keyring_name_of(home, record.id, known, error));
    if (known[0])
        return FAIL(error, ERR_INVALID,
                    "this home has it already, as '%s'. If the export is the newer, run `ismr key "
                    "forget %s` first",
                    known, known);
    status found = keyring_find(home, record.name, error);
    if (found == OK)
        return FAIL(error, ERR_INVALID, "'%s' exists already; choose another name with --as",
                    record.name);
    if (found != ERR_NOT_FOUND)
        return found;

    client->text.size = 0;
    TRY(buffer_append(&client->text, record.name, sizeof record.name, error));
    TRY(settle_owner(home, &record, error));
    return keyring_save(home, &record, error);
}

ismr_result ismr_key_import(ismr *client, const char *path, const char *name, const char **imported)
{
    status result = import_keys(client, path, name, &client->error);
    if (imported)
        *imported = result == OK ? (const char *)client->text.data : NULL;
    return handle_finish(client, result);
}

static status forget(struct home *home, const char *name, struct error *error)
{
    SCOPED(lock_release) struct lock lock = {0};
    SCOPED(record_free) struct record record = {0};
    if (!name)
        return FAIL(error, ERR_INVALID, "forgetting needs a name");
    TRY(keyring_find(home, name, error));
    TRY(lock_name(&lock, home, name, true, WAIT_TIMEOUT, error));
    if (keyring_load(home, name, &record, error) == OK)
        TRY(cache_erase_directory(home, &record, error));
    return keyring_set_aside(home, name, error);
}

ismr_result ismr_key_forget(ismr *client, const char *name)
{
    return handle_finish(client, forget(&client->home, name, &client->error));
}
