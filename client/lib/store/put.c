/* Adding files to a store, and removing them. */
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <time.h>

#include "client/lib/handle.h"
#include "client/lib/home/keyring.h"
#include "client/lib/store/edit.h"
#include "client/lib/store/walk.h"
#include "common/base/scope.h"

#define UNKNOWN_SIZE (64 * MIB) /* what to size batches for */
#define LONGEST_SHARING_EXTENT (256 * KIB)

/* Packs the files of one put into slots, end to end. */
struct packer {
    struct edit edit;
    struct observer *observer;
    uint64_t slot;
    size_t filled; /* of `slot`; 0 if none is open */
    uint64_t done, total;
};

static void packer_end(struct packer *packer)
{
    edit_end(&packer->edit);
}

static status close_slot(struct packer *packer, struct error *error)
{
    size_t filled = packer->filled;
    packer->filled = 0;
    if (filled == 0)
        return OK;
    TRY(edit_write(&packer->edit, packer->slot, filled, error));
    return observer_progress(packer->observer, "storing", packer->done,
                             packer->done <= packer->total ? packer->total : 0, error);
}

/* Removing a file rewrites any slot that it shares, which means fetching and checking the other
 * extents there. So no file follows a long one in its last slot. */
static bool may_share_slot(const struct directory *directory, const struct entry *entry)
{
    return entry->extent_count == 0 ||
           entry_extents(directory, entry)[entry->extent_count - 1].length <=
               max64(LONGEST_SHARING_EXTENT, directory->capacity);
}

/* Reads `fd` to its end, into the last entry of the directory. */
static status pack(struct packer *packer, int fd, const char *path, struct error *error)
{
    struct directory *directory = &packer->edit.store->directory;
    struct entry *entry = &directory_entries(directory)[directory_size(directory) - 1];
    /* A file that does not fit in the rest of the open slot starts a new one. It then spans no more
     * slots than its size needs, and a private read of it shows only its size class. */
    struct stat info;
    if (fstat(fd, &info) != 0 || (uint64_t)info.st_size > directory->capacity - packer->filled)
        TRY(close_slot(packer, error));

    for (;;) {
        ssize_t got = read(fd, writer_data(&packer->edit.writer) + packer->filled,
                           directory->capacity - packer->filled);
        if (got == 0)
            return may_share_slot(directory, entry) ? OK : close_slot(packer, error);
        if (got < 0 && errno != EINTR)
            return FAIL_ERRNO(error, local_failure(), "cannot read %s", path);
        if (got < 0) {
            TRY(observer_poll(packer->observer, error));
            continue;
        }
        if (packer->filled == 0)
            packer->slot = edit_allocate(&packer->edit);
        uint64_t position = packer->slot * directory->capacity + packer->filled;
        TRY(directory_extend(directory, entry, position, (size_t)got, error));
        TRY(writer_claim(&packer->edit.writer, packer->filled, (size_t)got, error));
        packer->filled += (size_t)got;
        packer->done += (size_t)got;
        if (packer->filled == directory->capacity)
            TRY(close_slot(packer, error));
    }
}

static status check_parents(const struct store *store, const char *name, struct error *error)
{
    /* No entry lies under a file or a link. So if a parent of `name` is one of those, it is the
     * entry that sorts right before `name`. */
    size_t place = directory_find(&store->directory, name).first;
    const struct entry *before =
        place > 0 ? &directory_entries(&store->directory)[place - 1] : NULL;
    if (before && before->type != ENTRY_DIRECTORY && name_is_within(name, before->name))
        return FAIL(error, ERR_INVALID,
                    "cannot store '%s': '%s' is no directory; remove it, or choose another name",
                    name, before->name);
    return OK;
}

/* Stores the entries `found`. Their content lies under `path` or, if that is NULL, comes from `fd`.
 */
static status put(ismr *client, const char *store_name, const struct directory *found,
                  uint64_t bytes, const char *path, int fd, struct error *error)
{
    const struct entry *entries = directory_entries(found);
    const char *name = entries[0].name;
    SCOPED(memory_close) struct memory memory = {0};
    SCOPED(store_close) struct store store = {.memory = &memory};
    TRY(store_open(&store, &client->home, store_name, STORE_CHANGE, STORE_FILES, error));
    TRY(check_parents(&store, name, error));
    store_warn_if_slow(&store, bytes);

    SCOPED(packer_end) struct packer packer = {.observer = &client->observer, .total = bytes};
    TRY(edit_begin(&packer.edit, &store, bytes > 0 ? bytes : UNKNOWN_SIZE, error));
    struct range replaced = directory_find(&store.directory, name);
    TRY(edit_remove(&packer.edit, replaced, error));
    for (size_t i = 0; i < directory_size(found); i++) {
        char file[PATH_MAX];
        struct entry entry = entries[i];
        entry.epoch = replicas_revision(&memory.replicas, true).epoch;
        TRY(directory_add(&store.directory, &entry, error));
        if (entries[i].type != ENTRY_FILE)
            continue;
        if (!path) {
            TRY(pack(&packer, fd, "the input", error));
            continue;
        }
        TRY(path_format(file, error, "%s%s", path, entries[i].name + strlen(name)));
        SCOPED(close_fd) int opened = open(file, O_RDONLY | O_CLOEXEC | (i > 0 ? O_NOFOLLOW : 0));
        if (opened < 0)
            return FAIL_ERRNO(error, local_failure(), "cannot read %s", file);
        TRY(pack(&packer, opened, file, error));
    }
    TRY(close_slot(&packer, error));
    directory_place(&store.directory, replaced.first, directory_size(found));
    return edit_commit(&packer.edit, error);
}

/* The last component of `path`; for ".", the name of that directory. */
static status base_name(char name[MAX_FILE_NAME_BYTES + 1], const char *path, struct error *error)
{
    char copy[PATH_MAX];
    TRY(path_format(copy, error, "%s", path));
    for (size_t length = strlen(copy); length > 1 && copy[length - 1] == '/';)
        copy[--length] = '\0';
    if (!name_is_valid(basename(copy)) && !realpath(path, copy))
        return FAIL_ERRNO(error, local_failure(), "cannot read %s", path);
    if (!*basename(copy))
        return FAIL(error, ERR_INVALID, "%s has no name of its own; give one with --as", path);
    return name_clean(name, basename(copy), error);
}

static status put_path(ismr *client, const char *store, const char *path, const char *typed,
                       struct error *error)
{
    char name[MAX_FILE_NAME_BYTES + 1];
    SCOPED(directory_free) struct directory found = {0};
    uint64_t bytes;
    TRY(typed ? name_clean(name, typed, error) : base_name(name, path, error));
    TRY(keyring_find(&client->home, store, error));
    TRY(walk(path, name, &found, &bytes, &client->observer, error));
    return put(client, store, &found, bytes, path, -1, error);
}

static status put_fd(ismr *client, const char *store, int fd, const char *typed,
                     struct error *error)
{
    char name[MAX_FILE_NAME_BYTES + 1];
    if (!typed)
        return FAIL(error, ERR_INVALID, "standard input has no name; give one with --as NAME");
    TRY(name_clean(name, typed, error));

    SCOPED(directory_free) struct directory found = {0};
    struct entry entry = {.name = name, .type = ENTRY_FILE, .mode = 0600, .seconds = time(NULL)};
    struct stat info;
    TRY(directory_add(&found, &entry, error));
    bool sized = fstat(fd, &info) == 0 && S_ISREG(info.st_mode);
    return put(client, store, &found, sized ? (uint64_t)info.st_size : 0, NULL, fd, error);
}

static status remove_tree(ismr *client, const char *store_name, const char *typed,
                          struct error *error)
{
    char name[MAX_FILE_NAME_BYTES + 1];
    SCOPED(memory_close) struct memory memory = {0};
    SCOPED(store_close) struct store store = {.memory = &memory};
    struct range range;
    TRY(name_clean(name, typed, error));
    TRY(store_open(&store, &client->home, store_name, STORE_CHANGE, STORE_FILES, error));
    TRY(store_find(&store, name, &range, error));

    SCOPED(edit_end) struct edit edit = {0};
    TRY(edit_begin_removal(&edit, &store, error));
    TRY(edit_remove(&edit, range, error));
    return edit_commit(&edit, error);
}

ismr_result ismr_put(ismr *client, const char *store, const char *path, const char *name)
{
    return handle_finish(client, put_path(client, store, path, name, &client->error));
}

ismr_result ismr_put_fd(ismr *client, const char *store, int fd, const char *name)
{
    return handle_finish(client, put_fd(client, store, fd, name, &client->error));
}

ismr_result ismr_remove(ismr *client, const char *store, const char *name)
{
    return handle_finish(client, remove_tree(client, store, name, &client->error));
}
