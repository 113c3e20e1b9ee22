#include "daemon/storage/files.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "common/base/scope.h"

bool files_is_astray(int number)
{
    return number == ENOENT || number == ENOTDIR || number == ELOOP;
}

bool is_disk_full(const struct error *error)
{
    return error->system == ENOSPC || error->system == EDQUOT;
}

static status check(const char *path, uint64_t *size, struct error *error)
{
    struct stat info;
    if (stat(path, &info) != 0) {
        status kind = files_is_astray(errno) ? ERR_NOT_FOUND : ERR_UNAVAILABLE;
        return FAIL_ERRNO(error, kind, "cannot open %s", path);
    }
    *size = (uint64_t)info.st_size;
    return S_ISREG(info.st_mode) ? OK
                                 : FAIL(error, ERR_CORRUPT, "%s is damaged: it is no file", path);
}

status files_check(const char *path, struct error *error)
{
    return check(path, &(uint64_t){0}, error);
}

status files_open(const char *path, int flags, int *fd, uint64_t *size, struct error *error)
{
    TRY(check(path, size, error));
    if ((*fd = open(path, flags | O_NONBLOCK | O_CLOEXEC)) >= 0)
        return OK;
    status kind = files_is_astray(errno) ? ERR_NOT_FOUND : ERR_UNAVAILABLE;
    return FAIL_ERRNO(error, kind, "cannot open %s", path);
}

status files_read_at(int fd, const char *path, uint64_t offset, void *to, size_t size,
                     struct error *error)
{
    for (size_t done = 0; done < size;) {
        ssize_t got = pread(fd, (uint8_t *)to + done, size - done, (off_t)(offset + done));
        if (got == 0)
            return FAIL(error, ERR_CORRUPT, "%s is damaged: it has been truncated", path);
        if (got < 0 && errno != EINTR) {
            /* File systems report a bad sector, or a failed checksum of theirs, in these ways. */
            status kind = errno == EIO || errno == EBADMSG || errno == EUCLEAN ? ERR_CORRUPT
                                                                               : ERR_UNAVAILABLE;
            return FAIL_ERRNO(error, kind, "cannot read %s", path);
        }
        done += got < 0 ? 0 : (size_t)got;
    }
    return OK;
}

status files_write_at(int fd, const char *path, uint64_t offset, const uint8_t *data, size_t size,
                      struct error *error)
{
    for (size_t done = 0; done < size;) {
        ssize_t written = pwrite(fd, data + done, size - done, (off_t)(offset + done));
        if (written < 0 && errno != EINTR)
            return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot write %s", path);
        done += written < 0 ? 0 : (size_t)written;
    }
    return OK;
}

status files_remove(const char *path, struct error *error)
{
    if (unlink(path) == 0 || files_is_astray(errno) || (errno == EISDIR && rmdir(path) == 0))
        return OK;
    return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot remove %s", path);
}

status files_sync_directory(const char *path, struct error *error)
{
    SCOPED(close_fd) int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 ? files_is_astray(errno) : fsync(fd) == 0)
        return OK;
    return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot sync %s", path);
}

static void close_directory(DIR **directory)
{
    if (*directory)
        closedir(*directory);
}

status files_list(const char *directory, file_visitor *visit, void *context, struct error *error)
{
    SCOPED(close_directory) DIR *stream = opendir(directory);
    if (!stream && files_is_astray(errno))
        return OK;
    while (stream) {
        errno = 0;
        const struct dirent *entry = readdir(stream);
        if (!entry && errno == 0)
            return OK;
        if (!entry)
            break;
        if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0)
            continue;
        char path[PATH_MAX];
        TRY(path_format(path, error, "%s/%s", directory, entry->d_name));
        TRY(visit(context, path, entry->d_name, error));
    }
    return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot read %s", directory);
}
