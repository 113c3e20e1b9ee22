/* The file `vault` holds a random key under the passphrase, and that key encrypts the other files.
 *
 * A change of passphrase first writes a vault that holds both the new key and the former one, then
 * rewrites each file, and last drops the former key. Every file is readable at every point, and
 * whoever next opens an unsettled vault finishes the job. Files are rewritten under an exclusive
 * lock that their users hold shared, so no save is lost. */
#include "client/lib/home/vault.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdio.h>
#include <sys/file.h>

#include <sodium.h>

#include "client/lib/home/container.h"
#include "common/base/scope.h"

#define VAULT_MAGIC "ismr.vlt"
#define SEALED_MAGIC "ismr.enc"
#define PADDED "starts or ends with white space, which counts as part of it"

enum stage {
    STAGE_NONE, /* there is no vault */
    STAGE_SETTLED,
    STAGE_SEALING,
    STAGE_REMOVING
};

/* The vault's plaintext. */
struct keys {
    uint8_t stage, key[32], former[32];
};

static void keys_wipe(struct keys *keys)
{
    sodium_memzero(keys, sizeof *keys);
}

static status ask(struct home *home, ismr_passphrase_use use, struct passphrase *passphrase,
                  struct error *error)
{
    bool fresh = passphrase_is_new(use);
    ismr_result result = fresh ? ISMR_INVALID : ISMR_DENIED;
    passphrase->size = 0;
    passphrase_wipe(&home->undecoded);
    if (home->ask)
        result = home->ask(home->ask_context, use, passphrase->text, &passphrase->size);
    if (result != ISMR_OK)
        return FAIL(error, result == ISMR_NOT_FOUND ? ERR_INVALID : (status)result,
                    "a passphrase is needed, and none was given");
    if (passphrase->size > sizeof passphrase->text || (fresh && passphrase->size == 0))
        return FAIL(error, ERR_INVALID, "a passphrase has 1 to %d bytes", ISMR_MAX_PASSPHRASE);
    return OK;
}

status vault_ask_new(struct home *home, ismr_passphrase_use use, struct stretched *stretched,
                     struct error *error)
{
    SCOPED(passphrase_wipe) struct passphrase passphrase;
    TRY(ask(home, use, &passphrase, error));
    if (passphrase_is_padded(&passphrase))
        observer_notice(home->observer, "the new passphrase " PADDED);
    return stretch(stretched, NULL, &passphrase, error);
}

status vault_ask_to_open(struct home *home, ismr_passphrase_use use, const struct locked *locked,
                         struct stretched *stretched, struct buffer *plain, struct error *error)
{
    SCOPED(passphrase_wipe) struct passphrase passphrase;
    status result = ask(home, use, &passphrase, error);
    if (result == OK) {
        result = locked_open(plain, stretched, locked, &passphrase, error);
        if (result == ERR_DENIED && home->undecoded.size > 0)
            result = locked_open(plain, stretched, locked, &home->undecoded, error);
        if (result == ERR_DENIED && passphrase.size == 0)
            error_set(error, result, 0, "wrong passphrase: it is empty");
        if (result == ERR_DENIED && passphrase_is_padded(&passphrase))
            error_set(error, result, 0, "wrong passphrase: it " PADDED);
    }
    passphrase_wipe(&home->undecoded);
    return result;
}

static status vault_path(struct home *home, char path[PATH_MAX], struct error *error)
{
    return home_path(home, "", "vault", "", false, path, error);
}

bool vault_exists(struct home *home)
{
    char path[PATH_MAX];
    struct error ignored;
    return vault_path(home, path, &ignored) == OK && access(path, F_OK) == 0;
}

static status unlock(struct home *home, const struct locked *locked, struct buffer *plain,
                     struct error *error)
{
    if (memcmp(home->stretched.recipe, locked->recipe, RECIPE_BYTES) == 0)
        return cipher_open(plain, home->stretched.key, VAULT_MAGIC, locked->sealed, error);

    SCOPED(stretched_wipe) struct stretched stretched;
    TRY(vault_ask_to_open(home, ISMR_PASSPHRASE_KEYRING, locked, &stretched, plain, error));
    home->stretched = stretched;
    return OK;
}

static status load(struct home *home, struct keys *keys, struct error *error)
{
    char path[PATH_MAX];
    SCOPED(buffer_free) struct buffer file = {0};
    SCOPED(buffer_free) struct buffer plain = {0};
    struct locked locked;
    keys_wipe(keys);
    TRY(vault_path(home, path, error));
    status result = file_read(path, 64 * KIB, &file, error);
    if (result != OK)
        return result == ERR_NOT_FOUND ? OK : result;
    TRY(locked_parse(&locked, VAULT_MAGIC, file.data, file.size, path, error));

    if (home->refusal == OK)
        home->refusal = unlock(home, &locked, &plain, error);
    else
        error_set(error, home->refusal, 0, "it is still locked");
    if (home->refusal != OK)
        return FAIL(error, home->refusal, "cannot open the keyring in %s: %s", home->path,
                    error->message);
    if (plain.size != sizeof *keys || plain.data[0] == STAGE_NONE || plain.data[0] > STAGE_REMOVING)
        return FAIL(error, ERR_INVALID, "%s is malformed", path);
    memcpy(keys, plain.data, sizeof *keys);
    return OK;
}

static status save(struct home *home, struct keys *keys, struct error *error)
{
    char path[PATH_MAX];
    SCOPED(buffer_free) struct buffer file = {0};
    struct buffer plain = {.data = (uint8_t *)keys, .size = sizeof *keys};
    TRY(vault_path(home, path, error));
    TRY(locked_wrap(&file, VAULT_MAGIC, &home->stretched, &plain, error));
    return file_write(path, file.data, file.size, FILE_SECRET, error);
}

static status hold(struct home *home, int operation, int *lock, struct error *error)
{
    char path[PATH_MAX];
    close_fd(lock);
    TRY(home_path(home, "", "", "", false, path, error));
    if (operation == LOCK_SH && access(path, W_OK) != 0 && errno != ENOENT)
        return OK; /* nothing in a read-only home is rewritten */
    TRY(home_path(home, "locks", ".vault", "", true, path, error));
    *lock = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (*lock < 0 || flock(*lock, operation) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot lock %s", path);
    return OK;
}

static bool is_sealed(const struct buffer *file)
{
    return file->size >= 8 && memcmp(file->data, SEALED_MAGIC, 8) == 0;
}

static status read_under(const struct keys *keys, const char *path, size_t limit,
                         struct buffer *content, struct error *error)
{
    TRY(file_read(path, limit, content, error));
    if (!is_sealed(content))
        return OK;
    SCOPED(buffer_free) struct buffer file = *content;
    *content = (struct buffer){0};
    struct reader sealed;
    TRY(container_unwrap(&sealed, SEALED_MAGIC, file.data, file.size, path, error));
    status result = ERR_DENIED;
    if (keys->stage != STAGE_NONE)
        result = cipher_open(content, keys->key, SEALED_MAGIC, sealed, error);
    if (result == ERR_DENIED && keys->stage == STAGE_SEALING)
        result = cipher_open(content, keys->former, SEALED_MAGIC, sealed, error);
    if (result != ERR_DENIED)
        return result;
    return FAIL(error, ERR_CORRUPT,
                "%s is encrypted under a key that this home's `vault` file does not hold; restore "
                "the two together, or use a recovery key",
                path);
}

static status write_under(const struct keys *keys, const char *path, const struct buffer *content,
                          unsigned flags, struct error *error)
{
    if (keys->stage == STAGE_NONE || keys->stage == STAGE_REMOVING)
        return file_write(path, content->data, content->size, flags, error);
    SCOPED(buffer_free) struct buffer sealed = {0};
    SCOPED(buffer_free) struct buffer file = {0};
    TRY(cipher_seal(&sealed, keys->key, SEALED_MAGIC, content->data, content->size, error));
    TRY(container_wrap(&file, SEALED_MAGIC, sealed.data, sealed.size, error));
    return file_write(path, file.data, file.size, flags, error);
}

/* Writes a file again under the vault's present key. With `trial`, it only checks that the file can
 * be read. */
static status rewrite(struct home *home, const struct keys *keys, const char *path, bool trial,
                      struct error *error)
{
    SCOPED(buffer_free) struct buffer content = {0};
    status result = read_under(keys, path, 2 * MAX_CONTAINER_BYTES, &content, error);
    if (trial)
        return result == ERR_CORRUPT ? OK : result;
    if (result == OK)
        return write_under(keys, path, &content, FILE_SECRET, error);
    if (result != ERR_CORRUPT)
        return result;
    /* No key opens this file, so dropping the former key loses nothing more. */
    observer_notice(home->observer, "%s", error->message);
    return OK;
}

static const struct sweep {
    const char *area, *pattern;
    bool keep; /* or else it is a cache, or a draft that a crash left */
} sweeps[] = {
    {"", "identity.new", false},      {"", "identity", true},     {"", "recovery.new", false},
    {"", "recovery", true},           {"aside", "*.key", true},   {"keyring", "*.key.new", false},
    {"cache", "*.directory*", false}, {"keyring", "*.key", true},
};

static status run_sweep(struct home *home, const struct keys *keys, const struct sweep *sweep,
                        bool trial, struct error *error)
{
    char path[PATH_MAX];
    struct dirent **entries;
    TRY(home_path(home, sweep->area, "", "", false, path, error));
    int count = scandir(path, &entries, NULL, alphasort);
    if (count < 0)
        return errno == ENOENT ? OK : FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot list %s", path);

    status result = OK;
    for (int i = 0; i < count; i++) {
        const char *name = entries[i]->d_name;
        if (result == OK && fnmatch(sweep->pattern, name, 0) == 0) {
            result = home_path(home, sweep->area, name, "", false, path, error);
            if (result == OK && sweep->keep)
                result = rewrite(home, keys, path, trial, error);
            else if (result == OK && !trial)
                result = file_erase(path, error);
        }
        free(entries[i]);
    }
    free(entries);
    return result;
}

/* Finishes any change of passphrase that is under way. The caller holds the exclusive lock. */
static status settle(struct home *home, struct keys *keys, struct error *error)
{
    char path[PATH_MAX];
    if (keys->stage <= STAGE_SETTLED)
        return OK;
    TRY(vault_path(home, path, error));
    /* The command that wrote the vault may have died before this sync. */
    TRY(directory_sync_parent(path, error));
    for (size_t i = 0; i < COUNT_OF(sweeps); i++)
        TRY(run_sweep(home, keys, &sweeps[i], false, error));
    if (keys->stage == STAGE_REMOVING) {
        keys_wipe(keys);
        return file_erase(path, error);
    }
    keys->stage = STAGE_SETTLED;
    sodium_memzero(keys->former, sizeof keys->former);
    return save(home, keys, error);
}

/* Gives keys that stay current while `*lock` is open. */
static status enter(struct home *home, int operation, struct keys *keys, int *lock,
                    struct error *error)
{
    /* Load once before locking, so that other commands do not wait while a person types the
     * passphrase. */
    TRY(load(home, keys, error));
    if (keys->stage > STAGE_SETTLED)
        operation = LOCK_EX;
    TRY(hold(home, operation, lock, error));
    TRY(load(home, keys, error));
    return operation == LOCK_EX ? settle(home, keys, error) : OK;
}

status vault_change(struct home *home, bool remove, struct error *error)
{
    SCOPED(keys_wipe) struct keys keys;
    SCOPED(stretched_wipe) struct stretched stretched;
    SCOPED(close_fd) int lock = -1;
    TRY(load(home, &keys, error));
    if (!remove)
        TRY(vault_ask_new(home, ISMR_PASSPHRASE_NEW_KEYRING, &stretched, error));
    TRY(enter(home, LOCK_EX, &keys, &lock, error));
    if (remove && keys.stage == STAGE_NONE)
        return OK;
    /* Try every file first, since a change that could not finish would hold up every later
     * command. */
    for (size_t i = 0; i < COUNT_OF(sweeps); i++)
        TRY(run_sweep(home, &keys, &sweeps[i], true, error));

    if (!remove) {
        /* Draw a fresh key. Otherwise an old copy of the vault, with the old passphrase, would open
         * files that are written later. */
        randombytes_buf(keys.former, sizeof keys.former);
        if (keys.stage != STAGE_NONE)
            memcpy(keys.former, keys.key, sizeof keys.key);
        randombytes_buf(keys.key, sizeof keys.key);
        home->stretched = stretched;
    }
    keys.stage = remove ? STAGE_REMOVING : STAGE_SEALING;
    TRY(save(home, &keys, error));
    status result = settle(home, &keys, error);
    if (result != OK)
        return FAIL(error, result, "%s. The next command will finish the change, given the %s",
                    error->message, remove ? "passphrase" : "new passphrase");
    return OK;
}

status vault_read(struct home *home, const char *path, size_t limit, struct buffer *content,
                  struct error *error)
{
    TRY(file_read(path, limit, content, error));
    if (!is_sealed(content) && !vault_exists(home))
        return OK;
    SCOPED(keys_wipe) struct keys keys;
    SCOPED(close_fd) int lock = -1;
    TRY(enter(home, LOCK_SH, &keys, &lock, error));
    return read_under(&keys, path, limit, content, error);
}

status vault_write(struct home *home, const char *path, const struct buffer *content,
                   unsigned flags, struct error *error)
{
    SCOPED(keys_wipe) struct keys keys;
    SCOPED(close_fd) int lock = -1;
    TRY(enter(home, LOCK_SH, &keys, &lock, error));
    return write_under(&keys, path, content, flags, error);
}

status vault_erase(struct home *home, const char *path, struct error *error)
{
    SCOPED(close_fd) int lock = -1;
    TRY(hold(home, LOCK_SH, &lock, error));
    return file_erase(path, error);
}

status vault_move(struct home *home, const char *from, const char *to, struct error *error)
{
    SCOPED(keys_wipe) struct keys keys;
    SCOPED(close_fd) int lock = -1;
    TRY(enter(home, LOCK_SH, &keys, &lock, error));
    if (rename(from, to) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot move %s to %s", from, to);
    TRY(directory_sync_parent(to, error));
    return directory_sync_parent(from, error);
}

status vault_read_container(struct home *home, const char *path, const char *magic,
                            struct buffer *file, struct reader *payload, struct error *error)
{
    TRY(vault_read(home, path, MAX_CONTAINER_BYTES, file, error));
    return container_unwrap(payload, magic, file->data, file->size, path, error);
}

status vault_write_container(struct home *home, const char *path, const char *magic,
                             const uint8_t *payload, size_t size, unsigned flags,
                             struct error *error)
{
    SCOPED(buffer_free) struct buffer file = {0};
    TRY(container_wrap(&file, magic, payload, size, error));
    return vault_write(home, path, &file, flags, error);
}
