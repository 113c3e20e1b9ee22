#include "client/lib/store/walk.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>

#include "common/base/bytes.h"
#include "common/base/file.h"
#include "common/base/scope.h"

struct walker {
    const char *root; /* the path of the entry whose name has `root_length` bytes */
    size_t root_length;
    struct directory *found;
    uint64_t *bytes;
    struct observer *observer;
};

status local_failure(void)
{
    bool ours = errno == EIO || errno == ENOMEM || errno == ENOSPC || errno == EDQUOT ||
                errno == EMFILE || errno == ENFILE;
    return ours ? ERR_UNAVAILABLE : ERR_INVALID;
}

/* Adds `file` in the directory `parent`, as `name`. */
static status add(struct walker *walker, int parent, const char *file, char *name,
                  struct error *error)
{
    const char *rest = name + walker->root_length;
    char target[MAX_FILE_NAME_BYTES + 1] = "";
    struct stat info;
    if (fstatat(parent, file, &info, *rest ? AT_SYMLINK_NOFOLLOW : 0) != 0 ||
        (S_ISLNK(info.st_mode) && readlinkat(parent, file, target, MAX_FILE_NAME_BYTES) <= 0))
        return FAIL_ERRNO(error, local_failure(), "cannot read %s%s", walker->root, rest);

    struct entry entry = {.name = name,
                          .mode = info.st_mode & 07777,
                          .seconds = info.st_mtim.tv_sec,
                          .nanoseconds = (uint32_t)info.st_mtim.tv_nsec};
    if (S_ISDIR(info.st_mode)) {
        entry.type = ENTRY_DIRECTORY;
    } else if (S_ISLNK(info.st_mode)) {
        entry.type = ENTRY_LINK;
        entry.target = target;
    } else if (S_ISREG(info.st_mode)) {
        *walker->bytes += (uint64_t)info.st_size;
    } else if (*rest) {
        observer_notice(walker->observer, "skipping %s%s: it is no file, directory or link",
                        walker->root, rest);
        return OK;
    }
    return directory_add(walker->found, &entry, error);
}

static void close_directory(DIR **directory)
{
    if (*directory)
        closedir(*directory);
}

static status add_children(struct walker *walker, const char *parent, struct error *error)
{
    char path[PATH_MAX], name[PATH_MAX];
    TRY(path_format(path, error, "%s%s", walker->root, parent + walker->root_length));
    SCOPED(close_directory) DIR *directory = opendir(path);
    for (const struct dirent *child; directory;) {
        errno = 0;
        child = readdir(directory);
        if (!child && errno == 0)
            return observer_progress(walker->observer, "listing", *walker->bytes, 0, error);
        if (!child)
            break;
        if (strcmp(child->d_name, ".") == 0 || strcmp(child->d_name, "..") == 0)
            continue;
        TRY(path_format(name, error, "%s/%s", parent, child->d_name));
        TRY(add(walker, dirfd(directory), child->d_name, name, error));
    }
    return FAIL_ERRNO(error, local_failure(), "cannot list %s", path);
}

status walk(const char *path, const char *name, struct directory *found, uint64_t *bytes,
            struct observer *observer, struct error *error)
{
    struct walker walker = {path, strlen(name), found, bytes, observer};
    *bytes = 0;
    TRY(add(&walker, AT_FDCWD, path, (char *)name, error));
    /* Each directory's entries are appended to the list that this loop walks. So a deep tree costs
     * neither stack nor descriptors. */
    for (size_t i = 0; i < directory_size(found); i++)
        if (directory_entries(found)[i].type == ENTRY_DIRECTORY)
            TRY(add_children(&walker, directory_entries(found)[i].name, error));
    directory_sort(found);
    return OK;
}
