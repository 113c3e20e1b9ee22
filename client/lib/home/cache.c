#include "client/lib/home/cache.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "client/lib/home/vault.h"
#include "common/base/scope.h"
#include "common/base/signer.h"

#define AREA "cache"
#define STORE_SUFFIX "store"

static status path_of(struct home *home, const uint8_t id[ID_BYTES], const char *suffix,
                      char path[PATH_MAX], struct error *error)
{
    /* A reader does without the cache, in a home that is read-only. */
    if (home_memory_path(home, AREA, id, suffix, true, path, error) == OK)
        return OK;
    return home_memory_path(home, AREA, id, suffix, false, path, error);
}

status cache_path(struct home *home, const uint8_t id[ID_BYTES], enum cached what,
                  char path[PATH_MAX], struct error *error)
{
    static const char *const suffixes[] = {
        [CACHED_DIRECTORY] = "directory", [CACHED_HINT] = "hint", [CACHED_SPILL] = "spill"};
    return path_of(home, id, suffixes[what], path, error);
}

status cache_table_path(struct home *home, const uint8_t id[ID_BYTES],
                        const uint8_t signing_key[KEY_BYTES], enum table_cached what,
                        char path[PATH_MAX], struct error *error)
{
    char signer[KEY_TEXT_BYTES], suffix[KEY_TEXT_BYTES + 16];
    key_format(signer, signing_key);
    snprintf(suffix, sizeof suffix, "%s.%s", signer, what == CACHED_SLOTS ? "slots" : "manifest");
    return path_of(home, id, suffix, path, error);
}

status cache_erase_table(struct home *home, const struct record *record, struct error *error)
{
    if (!record->is_table)
        return OK;
    SCOPED(signer_wipe) struct signer signer;
    signer_init(&signer, record->table.signing_seed);
    for (enum table_cached what = CACHED_MANIFEST; what <= CACHED_SLOTS; what++) {
        char path[PATH_MAX];
        TRY(cache_table_path(home, record->id, signer.key, what, path, error));
        unlink(path);
    }
    return OK;
}

status cache_hint_of(const char *hint_path, unsigned daemon, char path[PATH_MAX],
                     struct error *error)
{
    return daemon == 0 ? path_format(path, error, "%s", hint_path)
                       : path_format(path, error, "%s.%u", hint_path, daemon);
}

status cache_store_path(struct home *home, const uint8_t id[ID_BYTES], const char *kind,
                        uint64_t number, bool make, char path[PATH_MAX], struct error *error)
{
    char folder[PATH_MAX];
    TRY(home_memory_path(home, AREA, id, STORE_SUFFIX, make, folder, error));
    if (make)
        mkdir(folder, 0700); /* any failure shows when the file is made */
    return path_format(path, error, "%s/%s.%" PRIu64, folder, kind, number);
}

static void remove_folder(const char *path)
{
    DIR *folder = opendir(path);
    if (!folder)
        return;
    for (const struct dirent *file; (file = readdir(folder));)
        if (file->d_name[0] != '.')
            unlinkat(dirfd(folder), file->d_name, 0);
    closedir(folder);
    rmdir(path);
}

status cache_erase_directory(struct home *home, const struct record *record, struct error *error)
{
    char path[PATH_MAX];
    TRY(home_memory_path(home, AREA, record->id, STORE_SUFFIX, false, path, error));
    remove_folder(path);
    TRY(cache_path(home, record->id, CACHED_DIRECTORY, path, error));
    return vault_erase(home, path, error);
}

status cache_erase_hints(struct home *home, const struct record *record, struct error *error)
{
    char hint_path[PATH_MAX], path[PATH_MAX];
    TRY(cache_path(home, record->id, CACHED_HINT, hint_path, error));
    for (unsigned i = 0; i < record->server_count; i++) {
        TRY(cache_hint_of(hint_path, i, path, error));
        unlink(path);
    }
    return OK;
}

static bool laggards_path(struct home *home, const uint8_t id[ID_BYTES], bool make,
                          char path[PATH_MAX])
{
    struct error ignored;
    return home_memory_path(home, AREA, id, "laggards", make, path, &ignored) == OK;
}

void cache_note_laggards(struct home *home, const uint8_t id[ID_BYTES])
{
    char path[PATH_MAX];
    int fd =
        laggards_path(home, id, true, path) ? open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600) : -1;
    close_fd(&fd);
}

bool cache_has_laggards(struct home *home, const uint8_t id[ID_BYTES])
{
    char path[PATH_MAX];
    return laggards_path(home, id, false, path) && access(path, F_OK) == 0;
}

void cache_forget_laggards(struct home *home, const uint8_t id[ID_BYTES])
{
    char path[PATH_MAX];
    if (laggards_path(home, id, false, path))
        unlink(path);
}
