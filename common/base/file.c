#include "common/base/file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>

#include "common/base/bytes.h"
#include "common/base/scope.h"
#include "common/base/standard_streams.h"

status path_format(char path[PATH_MAX], struct error *error, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(path, PATH_MAX, format, arguments);
    va_end(arguments);
    if (length < 0 || length >= PATH_MAX)
        return FAIL(error, ERR_INVALID, "the path %.200s... is too long: the limit is %d bytes",
                    path, PATH_MAX - 1);
    return OK;
}

status fd_write(int fd, const void *data, size_t size, const char *name, struct error *error)
{
    for (size_t done = 0; done < size;) {
        ssize_t written = write(fd, (const uint8_t *)data + done, size - done);
        if (written < 0 && errno != EINTR)
            return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot write %s", name);
        done += written < 0 ? 0 : (size_t)written;
    }
    return OK;
}

status fd_read(int fd, void *data, size_t size, size_t *got, const char *name, struct error *error)
{
    for (*got = 0; *got < size;) {
        ssize_t count = read(fd, (uint8_t *)data + *got, size - *got);
        if (count == 0)
            break;
        if (count < 0 && errno != EINTR)
            return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot read %s", name);
        *got += count < 0 ? 0 : (size_t)count;
    }
    return OK;
}

static status read_whole(int fd, const char *path, size_t limit, struct buffer *content,
                         struct error *error)
{
    struct stat info;
    size_t step = fstat(fd, &info) == 0 ? min64((uint64_t)info.st_size, limit) + 1 : 1;
    content->size = 0;
    for (size_t got;; step = 64 * KIB) {
        TRY(buffer_reserve(content, step, error));
        TRY(fd_read(fd, content->data + content->size, step, &got, path, error));
        content->size += got;
        if (content->size > limit)
            return FAIL(error, ERR_INVALID, "%s is larger than %zu bytes", path, limit);
        if (got < step)
            return OK;
    }
}

/* Whether the open file has been unlinked or replaced since it was opened at `path`. A file with no
 * name that `path` still leads to, as /dev/fd/3 may, does not count. */
static bool was_removed(int fd, const char *path)
{
    struct stat opened, named;
    if (fstat(fd, &opened) != 0 || opened.st_nlink > 0 || !S_ISREG(opened.st_mode))
        return false;
    return stat(path, &named) != 0 || named.st_dev != opened.st_dev ||
           named.st_ino != opened.st_ino;
}

status file_read(const char *path, size_t limit, struct buffer *content, struct error *error)
{
    standard_streams_refill();
    for (;;) {
        SCOPED(close_fd) int fd = open(path, O_RDONLY | O_CLOEXEC);
        if (fd < 0 && errno == ENOENT)
            return FAIL_ERRNO(error, ERR_NOT_FOUND, "cannot open %s", path);
        if (fd < 0)
            return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot open %s", path);
        TRY(read_whole(fd, path, limit, content, error));
        /* A file is overwritten only after it has lost its name. So if this one still has its name,
         * it was read intact. Otherwise, read whatever has taken its place. */
        if (!was_removed(fd, path))
            return OK;
    }
}

/* Fills an unlinked file with zeros. Failures are ignored: the name is gone already, and nothing
 * better could be done. */
static void overwrite(int fd)
{
    static const uint8_t zeros[4096];
    struct stat info;
    /* Content that has another name, such as a backup by hard link, is not ours to destroy. */
    if (fd < 0 || fstat(fd, &info) != 0 || info.st_nlink > 0 || !S_ISREG(info.st_mode))
        return;
    for (off_t at = 0; at < info.st_size; at += (off_t)sizeof zeros)
        if (pwrite(fd, zeros, min64(sizeof zeros, (uint64_t)(info.st_size - at)), at) < 0)
            return;
    fdatasync(fd);
}

static int open_parent(const char *path)
{
    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    return open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

status directory_sync_parent(const char *path, struct error *error)
{
    SCOPED(close_fd) int fd = open_parent(path);
    if (fd < 0 || fsync(fd) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot sync the directory of %s", path);
    return OK;
}

static status erase(const char *path, struct error *error)
{
    SCOPED(close_fd) int fd = open(path, O_WRONLY | O_NOFOLLOW | O_CLOEXEC);
    if (unlink(path) != 0)
        return errno == ENOENT ? OK : FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot remove %s", path);
    /* Make the removal durable before overwriting, or a crash could bring the file back full of
     * zeros. */
    TRY(directory_sync_parent(path, error));
    overwrite(fd);
    return OK;
}

status file_erase(const char *path, struct error *error)
{
    char draft[PATH_MAX];
    TRY(path_format(draft, error, "%s.new", path));
    TRY(erase(draft, error));
    return erase(path, error);
}

static status write_draft(const char *draft, const char *path, const void *data, size_t size,
                          unsigned flags, struct error *error)
{
    SCOPED(close_fd) int fd = open(draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot create %s", path);
    TRY(fd_write(fd, data, size, path, error));
    if (!(flags & FILE_CACHE) && fsync(fd) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot sync %s", path);
    if (rename(draft, path) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot replace %s", path);
    return OK;
}

status file_write(const char *path, const void *data, size_t size, unsigned flags,
                  struct error *error)
{
    char draft[PATH_MAX];
    TRY(path_format(draft, error, "%s.new", path));
    standard_streams_refill();
    SCOPED(close_fd) int parent = open_parent(path);
    if (parent < 0 || TEMP_FAILURE_RETRY(flock(parent, LOCK_EX)) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot write in the directory of %s", path);

    struct stat info;
    if ((flags & FILE_EXCLUSIVE) && lstat(path, &info) == 0) {
        errno = EEXIST;
        return FAIL_ERRNO(error, ERR_INVALID, "cannot create %s", path);
    }
    TRY(erase(draft, error));

    SCOPED(close_fd) int old = -1;
    if (flags & FILE_SECRET)
        old = open(path, O_WRONLY | O_NOFOLLOW | O_CLOEXEC);
    status result = write_draft(draft, path, data, size, flags, error);
    if (result != OK) {
        struct error ignored;
        ignore(erase(draft, &ignored));
        return result;
    }
    if (!(flags & FILE_CACHE) && fsync(parent) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot sync the directory of %s", path);
    overwrite(old);
    return OK;
}

static bool is_directory(const char *path)
{
    struct stat info;
    return stat(path, &info) == 0 && S_ISDIR(info.st_mode);
}

/* A directory that is still empty may be the work of a process that died before it could sync. */
static status sync_if_empty(const char *path, struct error *error)
{
    DIR *directory = opendir(path);
    unsigned entries = 0;
    while (directory && entries < 3 && readdir(directory))
        entries++;
    if (directory)
        closedir(directory);
    if (entries == 3)
        return OK;
    status result = directory_sync_parent(path, error);
    /* If we may not open the parent, or its file system cannot sync it, then no process of ours
     * made this directory, and the failure does not matter. */
    bool foreign = result != OK &&
                   (error->system == EACCES || error->system == EINVAL || error->system == EROFS);
    return foreign ? OK : result;
}

status directory_make(const char *path, struct error *error)
{
    char partial[PATH_MAX], parent[PATH_MAX];
    TRY(path_format(partial, error, "%s/", path));
    standard_streams_refill();
    if (is_directory(path))
        return sync_if_empty(path, error);
    bool first = true;
    for (char *slash = strchr(partial + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        if (!is_directory(partial)) {
            memcpy(parent, partial, (size_t)(slash - partial) + 1);
            if (first)
                TRY(sync_if_empty(dirname(parent), error));
            first = false;
            if (mkdir(partial, 0700) != 0 && (errno != EEXIST || !is_directory(partial)))
                return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot make the directory %s", partial);
            TRY(directory_sync_parent(partial, error));
        }
        *slash = '/';
    }
    return OK;
}
