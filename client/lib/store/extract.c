#include "client/lib/store/extract.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <sys/stat.h>

#include "client/lib/store/walk.h"
#include "common/base/bytes.h"
#include "common/base/scope.h"

#define ROOT "x" /* what the target is called in the scratch directory */

static const struct entry *entry_at(const struct extraction *extraction, size_t index)
{
    return &directory_entries(extraction->directory)[index];
}

/* Gives an entry's path in the scratch directory. It always fits, since ROOT is no longer than the
 * root's name, which it replaces. */
static char *local_name(const struct extraction *extraction, size_t index, char local[PATH_MAX])
{
    snprintf(local, PATH_MAX, ROOT "%s",
             entry_at(extraction, index)->name + extraction->root_length);
    return local;
}

static status cannot_write(const struct extraction *extraction, size_t index, struct error *error)
{
    return FAIL_ERRNO(error, local_failure(), "cannot write %s%s", extraction->target,
                      entry_at(extraction, index)->name + extraction->root_length);
}

/* Names such as a/b/c can be stored without their parents. Makes those that `previous` lacks. */
static bool make_parents(int scratch, char *local, const char *previous)
{
    for (char *slash = strchr(local, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        bool made = name_is_within(previous, local) || mkdirat(scratch, local, 0777) == 0;
        *slash = '/';
        if (!made)
            return false;
    }
    return true;
}

static bool is_empty_directory(const char *path)
{
    DIR *directory = opendir(path);
    unsigned count = 0;
    if (!directory)
        return false;
    while (count < 3 && readdir(directory))
        count++;
    closedir(directory);
    return count < 3;
}

static status choose_target(struct extraction *extraction, const char *name, const char *target,
                            struct error *error)
{
    const struct entry *first = entry_at(extraction, extraction->range.first);
    bool tree = first->type == ENTRY_DIRECTORY || strcmp(first->name, name) != 0;
    const char *slash = strrchr(name, '/');
    struct stat info;
    size_t length = strlen(target);
    while (tree && length > 1 && target[length - 1] == '/')
        length--;
    TRY(path_format(extraction->target, error, "%.*s", (int)min64(length, PATH_MAX), target));

    if (!tree && stat(target, &info) == 0 && S_ISDIR(info.st_mode))
        return path_format(extraction->target, error, "%s/%s", target, slash ? slash + 1 : name);
    if (tree && lstat(extraction->target, &info) == 0 &&
        (!S_ISDIR(info.st_mode) || !is_empty_directory(target) || strcmp(target, ".") == 0))
        return FAIL(error, ERR_INVALID,
                    "%s exists already, and a tree never overwrites; give -o a new path", target);
    return OK;
}

status extraction_begin(struct extraction *extraction, const struct directory *directory,
                        struct range range, const char *name, const char *target,
                        struct error *error)
{
    char local[PATH_MAX], previous[PATH_MAX];
    *extraction = (struct extraction){.directory = directory,
                                      .range = range,
                                      .root_length = strlen(name),
                                      .scratch_fd = -1,
                                      .file_fd = -1};
    TRY(choose_target(extraction, name, target, error));
    memcpy(previous, extraction->target, PATH_MAX);
    TRY(path_format(local, error, "%s/.ismr-XXXXXX", dirname(previous)));
    if (!mkdtemp(local))
        return FAIL_ERRNO(error, local_failure(), "cannot write %s", extraction->target);
    memcpy(extraction->scratch, local, PATH_MAX);
    extraction->scratch_fd = open(local, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (extraction->scratch_fd < 0)
        return cannot_write(extraction, range.first, error);

    previous[0] = '\0';
    for (size_t i = range.first; i < range.end; i++) {
        if (!make_parents(extraction->scratch_fd, local_name(extraction, i, local), previous) ||
            (entry_at(extraction, i)->type == ENTRY_DIRECTORY &&
             mkdirat(extraction->scratch_fd, local, 0700) != 0))
            return cannot_write(extraction, i, error);
        memcpy(previous, local, strlen(local) + 1);
    }
    return OK;
}

static status close_file(struct extraction *extraction, struct error *error)
{
    int fd = extraction->file_fd;
    extraction->file_fd = -1;
    return fd < 0 || close(fd) == 0 ? OK : cannot_write(extraction, extraction->open_entry, error);
}

status extraction_write(struct extraction *extraction, size_t entry, uint64_t offset,
                        const uint8_t *data, size_t length, struct error *error)
{
    if (extraction->file_fd < 0 || extraction->open_entry != entry) {
        char local[PATH_MAX];
        TRY(close_file(extraction, error));
        /* O_EXCL catches two names that this file system takes for one. */
        extraction->file_fd = openat(
            extraction->scratch_fd, local_name(extraction, entry, local),
            O_WRONLY | O_NOFOLLOW | O_CLOEXEC | (offset == 0 ? O_CREAT | O_EXCL : O_APPEND), 0600);
        extraction->open_entry = entry;
        if (extraction->file_fd < 0)
            return cannot_write(extraction, entry, error);
    }
    return fd_write(extraction->file_fd, data, length, extraction->target, error);
}

static bool finish_entry(int scratch, const char *local, const struct entry *entry)
{
    struct timespec times[2] = {{.tv_nsec = UTIME_OMIT}, {entry->seconds, entry->nanoseconds}};
    if (entry->type == ENTRY_LINK ? symlinkat(entry->target, scratch, local) != 0
                                  : fchmodat(scratch, local, entry->mode, 0) != 0 && errno != EPERM)
        return false; /* but EPERM only means that the file system has no modes */
    return utimensat(scratch, local, times, AT_SYMLINK_NOFOLLOW) == 0 || errno == EPERM;
}

status extraction_finish(struct extraction *extraction, struct error *error)
{
    char local[PATH_MAX];
    struct range range = extraction->range;
    for (size_t i = range.first; i < range.end; i++)
        if (entry_at(extraction, i)->type == ENTRY_FILE && entry_at(extraction, i)->size == 0)
            TRY(extraction_write(extraction, i, 0, NULL, 0, error));
    TRY(close_file(extraction, error));

    /* Moving a directory takes write access to it, so the root's mode is set afterwards. */
    const struct entry *first = entry_at(extraction, range.first);
    bool root_last = first->type == ENTRY_DIRECTORY && !first->name[extraction->root_length];
    /* Backwards, so that each directory comes after what is in it. */
    for (size_t i = range.end; i-- > range.first + root_last;)
        if (!finish_entry(extraction->scratch_fd, local_name(extraction, i, local),
                          entry_at(extraction, i)))
            return cannot_write(extraction, i, error);
    if (renameat(extraction->scratch_fd, ROOT, AT_FDCWD, extraction->target) != 0 ||
        (root_last && !finish_entry(AT_FDCWD, extraction->target, first)))
        return FAIL_ERRNO(error, local_failure(), "cannot write %s", extraction->target);
    return OK;
}

static void remove_partial(struct extraction *extraction)
{
    char local[PATH_MAX];
    struct range range = extraction->range;
    int scratch = extraction->scratch_fd;
    for (size_t i = range.first; i < range.end; i++)
        if (entry_at(extraction, i)->type == ENTRY_DIRECTORY)
            fchmodat(scratch, local_name(extraction, i, local), 0700, 0);
    for (size_t i = range.end; i-- > range.first;) {
        unlinkat(scratch, local_name(extraction, i, local),
                 entry_at(extraction, i)->type == ENTRY_DIRECTORY ? AT_REMOVEDIR : 0);
        for (char *slash; (slash = strrchr(local, '/'));) {
            *slash = '\0';
            if (unlinkat(scratch, local, AT_REMOVEDIR) != 0 && errno != ENOENT)
                break;
        }
    }
}

void extraction_end(struct extraction *extraction)
{
    if (!extraction->scratch[0])
        return;
    close_fd(&extraction->file_fd);
    if (rmdir(extraction->scratch) != 0) {
        remove_partial(extraction);
        rmdir(extraction->scratch);
    }
    close_fd(&extraction->scratch_fd);
}
