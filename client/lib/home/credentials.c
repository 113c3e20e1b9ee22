#include "client/lib/home/credentials.h"

#include <errno.h>

#include <sodium.h>

#include "client/lib/home/vault.h"
#include "common/base/scope.h"

#define IDENTITY_MAGIC "ismr.ide"
#define RECOVERY_MAGIC "ismr.pub"

void identities_wipe(struct identities *identities)
{
    sodium_memzero(identities, sizeof *identities);
}

status credentials_save_identities(struct home *home, const struct identities *identities,
                                   unsigned flags, struct error *error)
{
    char path[PATH_MAX];
    SCOPED(buffer_free) struct buffer seeds = {0};
    TRY(home_path(home, "", "identity", "", true, path, error));
    TRY(buffer_append(&seeds, identities->current.seed, 32, error));
    TRY(buffer_append(&seeds, identities->former.seed, identities->replacing ? 32 : 0, error));
    return vault_write_container(home, path, IDENTITY_MAGIC, seeds.data, seeds.size, flags, error);
}

status credentials_identities(struct home *home, struct identities *identities, struct error *error)
{
    char path[PATH_MAX];
    SCOPED(buffer_free) struct buffer file = {0};
    struct reader seeds;
    identities_wipe(identities);
    TRY(home_path(home, "", "identity", "", true, path, error));

    status result = vault_read_container(home, path, IDENTITY_MAGIC, &file, &seeds, error);
    if (result == ERR_NOT_FOUND) {
        identity_generate(&identities->current);
        result = credentials_save_identities(home, identities, FILE_EXCLUSIVE, error);
        if (result == OK || error->system != EEXIST)
            return result;
        /* Another command has just made an identity, so that one is used. */
        result = vault_read_container(home, path, IDENTITY_MAGIC, &file, &seeds, error);
    }
    TRY(result);
    if (seeds.size != 32 && seeds.size != 64)
        return FAIL(error, ERR_CORRUPT, "%s holds no key", path);
    identity_from_seed(&identities->current, seeds.data);
    identities->replacing = seeds.size == 64;
    if (!identities->replacing)
        return OK;
    identity_from_seed(&identities->former, seeds.data + 32);
    /* The command that wrote the new identity may have died before its sync. Sync now, so that no
     * daemon is handed to an identity that a power cut could still take back. */
    return directory_sync_parent(path, error);
}

status credentials_identity(struct home *home, struct identity *identity, struct error *error)
{
    SCOPED(identities_wipe) struct identities identities;
    TRY(credentials_identities(home, &identities, error));
    *identity = identities.current;
    return OK;
}

status credentials_recovery(struct home *home, struct recovery *recovery, struct error *error)
{
    char path[PATH_MAX];
    SCOPED(buffer_free) struct buffer file = {0};
    struct reader keys;
    *recovery = (struct recovery){0};
    TRY(home_path(home, "", "recovery", "", false, path, error));
    status result = vault_read_container(home, path, RECOVERY_MAGIC, &file, &keys, error);
    if (result != OK)
        return result == ERR_NOT_FOUND ? OK : result;
    if (keys.size != 2 * KEY_BYTES)
        return FAIL(error, ERR_CORRUPT, "%s holds no key", path);
    recovery->set = true;
    memcpy(recovery->access_key, keys.data, KEY_BYTES);
    memcpy(recovery->box_key, keys.data + KEY_BYTES, KEY_BYTES);
    return OK;
}

status credentials_save_recovery(struct home *home, const struct recovery *recovery,
                                 struct error *error)
{
    char path[PATH_MAX];
    uint8_t keys[2 * KEY_BYTES];
    memcpy(keys, recovery->access_key, KEY_BYTES);
    memcpy(keys + KEY_BYTES, recovery->box_key, KEY_BYTES);
    TRY(home_path(home, "", "recovery", "", true, path, error));
    return vault_write_container(home, path, RECOVERY_MAGIC, keys, sizeof keys, FILE_SECRET, error);
}
