#include "client/lib/local/target.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "client/lib/local/folder.h"
#include "client/lib/local/walk.h"
#include "common/base/file.h"
#include "common/base/scope.h"

static status cannot_write(const struct target *target, struct error *error)
{
    return FAIL_ERRNO(error, local_failure(), "cannot write %s", target->path);
}

static status open_parent(struct target *target, struct error *error)
{
    char parent[PATH_MAX];
    const char *slash = strrchr(target->path, '/');
    target->leaf = slash ? slash + 1 : target->path;
    TRY(path_format(parent, error, "%.*s.", (int)(target->leaf - target->path), target->path));
    target->base = open(parent, O_PATH | O_DIRECTORY | O_CLOEXEC);
    return target->base < 0 ? cannot_write(target, error) : OK;
}

static bool is_scratch_name(const char *name)
{
    size_t length = strlen(SCRATCH_PREFIX);
    return strncmp(name, SCRATCH_PREFIX, length) == 0 && strlen(name) == length + SCRATCH_DIGITS;
}

static status exists_already(const struct target *target, bool is_directory, struct error *error)
{
    return FAIL(error, ERR_INVALID,
                "%s exists already, and a tree never overwrites; give -o a new path%s",
                target->path, is_directory ? ", or add --merge" : "");
}

/* A new file system counts as empty, and so does a directory in which a get was killed. */
static status require_empty(const struct target *target, struct observer *observer,
                            struct error *error)
{
    SCOPED(folder_close) DIR *folder = folder_open(target->base, ".");
    for (const struct dirent *child; folder && (child = folder_next(folder));) {
        if (is_scratch_name(child->d_name))
            observer_notice(observer, "%s/%s is from another get; remove it if that was killed",
                            target->path, child->d_name);
        else if (strcmp(child->d_name, "lost+found") != 0)
            return exists_already(target, true, error);
    }
    return errno != 0 ? cannot_write(target, error) : OK;
}

status target_choose(struct target *target, const char *typed, const char *name, bool is_tree,
                     bool merge, struct observer *observer, struct error *error)
{
    struct stat info;
    target->base = -1;
    if (!*typed)
        return FAIL(error, ERR_INVALID, "the path to write to is empty");
    TRY(path_format(target->path, error, "%s", typed));
    size_t length = strlen(typed);
    bool slashed = typed[length - 1] == '/';
    while (length > 1 && target->path[length - 1] == '/')
        target->path[--length] = '\0';

    if (stat(typed, &info) != 0 || !S_ISDIR(info.st_mode)) {
        if (is_tree && lstat(target->path, &info) == 0)
            return exists_already(target, false, error);
        return !is_tree && slashed ? cannot_write(target, error) : open_parent(target, error);
    }
    if (merge && lstat(typed, &info) == 0 && S_ISLNK(info.st_mode))
        return FAIL(error, ERR_INVALID,
                    "%s is a symbolic link, and --merge writes through none; to mean the directory "
                    "that it leads to, give -o %s/",
                    typed, typed);
    if (is_tree) {
        target->leaf = ".";
        target->base = open(typed, O_PATH | O_DIRECTORY | O_CLOEXEC);
        if (target->base < 0)
            return cannot_write(target, error);
        return merge ? OK : require_empty(target, observer, error);
    }

    const char *slash = strrchr(name, '/');
    TRY(path_format(target->path, error, "%s%s%s", typed, slashed ? "" : "/",
                    slash ? slash + 1 : name));
    if (!merge && lstat(target->path, &info) == 0 && S_ISDIR(info.st_mode)) {
        errno = EISDIR;
        return cannot_write(target, error);
    }
    return open_parent(target, error);
}
