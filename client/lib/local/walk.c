#include "client/lib/local/walk.h"

#include <errno.h>
#include <fcntl.h>
#include <sodium.h>

#include "client/lib/local/folder.h"
#include "client/lib/local/patterns.h"
#include "common/base/bytes.h"
#include "common/base/scope.h"

struct walker {
    const char *root; /* the path of the entry whose name has `root_length` bytes */
    size_t root_length;
    int root_fd;
    struct patterns excludes;
    bool skip_unreadable;
    struct listing *found;
    uint64_t bytes;
    struct observer *observer;
};

static void walker_free(struct walker *walker)
{
    close_fd(&walker->root_fd);
    patterns_free(&walker->excludes);
}

status local_failure(void)
{
    bool ours = errno == EIO || errno == ENOMEM || errno == ENOSPC || errno == EDQUOT ||
                errno == EMFILE || errno == ENFILE;
    return ours ? ERR_UNAVAILABLE : ERR_INVALID;
}

/* The time of the last change tells a file from an earlier one whose inode it reuses. */
static uint64_t hard_link_number(const struct inode *inode)
{
    static const uint8_t key[crypto_shorthash_KEYBYTES];
    uint8_t hash[crypto_shorthash_BYTES];
    crypto_shorthash(hash, (const uint8_t *)inode, sizeof *inode, key);
    return max64(load64(hash), 1);
}

void entry_describe(struct entry *entry, const struct stat *info)
{
    bool regular = S_ISREG(info->st_mode);
    entry->mode = info->st_mode & 07777;
    entry->seconds = info->st_mtim.tv_sec;
    entry->nanoseconds = (uint32_t)info->st_mtim.tv_nsec;
    entry->size = regular ? (uint64_t)info->st_size : 0;
    entry->has_owner = regular || S_ISDIR(info->st_mode) || S_ISLNK(info->st_mode);
    entry->owner = entry->has_owner ? info->st_uid : 0;
    entry->group = entry->has_owner ? info->st_gid : 0;
    entry->inode =
        (struct inode){info->st_dev, info->st_ino, info->st_ctim.tv_sec, info->st_ctim.tv_nsec};
    entry->hard_link = regular && info->st_nlink > 1 ? hard_link_number(&entry->inode) : 0;
}

static enum entry_type type_of(mode_t mode)
{
    return S_ISDIR(mode) ? ENTRY_DIRECTORY : S_ISLNK(mode) ? ENTRY_LINK : ENTRY_FILE;
}

/* What to print after the root's path for `name`, so that no slash is doubled. */
static const char *shown_rest(const struct walker *walker, const char *name)
{
    const char *rest = name + walker->root_length;
    return rest + (*rest && walker->root[strlen(walker->root) - 1] == '/');
}

/* Answers the failure in `errno` to read or list `name`. Gives OK if it is to be skipped. The root
 * never is, nor is a file that only a shortage in this process keeps from being read. */
static status skip_or_fail(struct walker *walker, const char *verb, const char *name,
                           struct error *error)
{
    const char *rest = shown_rest(walker, name);
    bool skippable = *rest && errno != ENOMEM && errno != EMFILE && errno != ENFILE;
    status kind = local_failure();
    error_set(error, kind, errno, "cannot %s %s%s", verb, walker->root, rest);
    if (!skippable)
        return kind;
    if (!walker->skip_unreadable)
        return FAIL(error, kind, "%s; --exclude or --skip-unreadable leaves it out",
                    error->message);
    observer_notice(walker->observer, "%s; skipping it", error->message);
    return OK;
}

/* Adds `child` of the directory `parent` as `name`, unless it is excluded. */
static status add_child(struct walker *walker, int parent, const struct dirent *child, char *name,
                        struct error *error)
{
    const char *rest = name + walker->root_length;
    struct stat info;
    /* What is excluded is not even examined, if the directory gives its type. */
    bool typed = child->d_type != DT_UNKNOWN;
    if (typed && patterns_exclude(&walker->excludes, rest + 1, child->d_type == DT_DIR))
        return OK;
    int failure = fstatat(parent, child->d_name, &info, AT_SYMLINK_NOFOLLOW) == 0 ? 0 : errno;
    if (!typed && patterns_exclude(&walker->excludes, rest + 1, !failure && S_ISDIR(info.st_mode)))
        return OK;

    char target[MAX_FILE_NAME_BYTES + 1];
    if (!failure && S_ISLNK(info.st_mode)) {
        ssize_t length = readlinkat(parent, child->d_name, target, MAX_FILE_NAME_BYTES);
        failure = length < 0 ? errno : 0;
        target[length < 0 ? 0 : length] = '\0';
    }
    if (failure == ENOENT)
        return OK; /* it was removed after the directory was read */
    if (failure) {
        errno = failure;
        TRY(skip_or_fail(walker, "read", name, error));
        return listing_add(walker->found, &(struct entry){.name = name, .unreadable = true}, error);
    }

    struct entry entry = {.name = name, .type = type_of(info.st_mode)};
    if (entry.type == ENTRY_FILE && !S_ISREG(info.st_mode)) {
        observer_notice(walker->observer, "skipping %s%s: it is no file, directory or link",
                        walker->root, shown_rest(walker, name));
        return OK;
    }
    entry.target = entry.type == ENTRY_LINK ? target : NULL;
    entry_describe(&entry, &info);
    walker->bytes += entry.size;
    return listing_add(walker->found, &entry, error);
}

static status add_children(struct walker *walker, size_t index, struct error *error)
{
    const char *parent = listing_entries(walker->found)[index].name;
    const char *rest = parent + walker->root_length;
    size_t first = listing_size(walker->found), length = strlen(parent);
    char name[MAX_FILE_NAME_BYTES + 1];
    memcpy(name, parent, length + 1);
    name[length++] = '/';

    SCOPED(folder_close) DIR *folder = folder_open(walker->root_fd, *rest ? rest + 1 : ".");
    for (const struct dirent *child; folder && (child = folder_next(folder));) {
        size_t size = strlen(child->d_name) + 1;
        if (length + size > sizeof name)
            return FAIL(error, ERR_INVALID,
                        "a name is too long for a store, at over %d bytes, in %s%s",
                        MAX_FILE_NAME_BYTES, walker->root, shown_rest(walker, parent));
        memcpy(name + length, child->d_name, size);
        TRY(add_child(walker, dirfd(folder), child, name, error));
        if (listing_size(walker->found) % 4096 == 0)
            TRY(observer_progress(walker->observer, "listing", walker->bytes, 0, error));
    }
    /* A directory that was removed after it was examined counts as empty. */
    if (errno != 0 && errno != ENOENT) {
        TRY(skip_or_fail(walker, "list", parent, error));
        while (listing_size(walker->found) > first)
            listing_drop_last(walker->found);
        listing_entries(walker->found)[index].unreadable = true;
    }
    return observer_progress(walker->observer, "listing", walker->bytes, 0, error);
}

static status read_excludes(struct walker *walker, const struct walk_options *options,
                            struct error *error)
{
    for (const char *const *path = options->exclude_files; path && *path; path++)
        TRY(patterns_add_file(&walker->excludes, *path, walker->observer, error));
    for (const char *const *pattern = options->excludes; pattern && *pattern; pattern++)
        TRY(patterns_add(&walker->excludes, *pattern, walker->observer, error));
    return OK;
}

status walk(const char *path, const char *name, const struct walk_options *options,
            struct listing *found, struct observer *observer, struct error *error)
{
    SCOPED(walker_free)
    struct walker walker = {.root = path,
                            .root_length = strlen(name),
                            .root_fd = -1,
                            .skip_unreadable = options->skip_unreadable,
                            .found = found,
                            .observer = observer};
    TRY(read_excludes(&walker, options, error));
    struct stat info;
    walker.root_fd = open(path, O_PATH | O_CLOEXEC);
    if (walker.root_fd < 0 || fstat(walker.root_fd, &info) != 0)
        return skip_or_fail(&walker, "read", name, error);
    struct entry root = {.name = (char *)name, .type = type_of(info.st_mode)};
    entry_describe(&root, &info);
    TRY(listing_add(found, &root, error));

    /* Each directory's entries are appended to the list that this loop walks. So a deep tree costs
     * neither stack nor descriptors. */
    for (size_t i = 0; i < listing_size(found); i++)
        if (listing_entries(found)[i].type == ENTRY_DIRECTORY)
            TRY(add_children(&walker, i, error));
    listing_sort(found);
    return OK;
}
