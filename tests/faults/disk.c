/* The calls that alter files. Only those that succeed are traced. */
#include "tests/faults/shim.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#define PAGE 4096
#define NAME_BYTES 768

/* Finds the path of an open file. False for pipes, sockets and the standard streams. */
static bool name_file(int fd, char path[NAME_BYTES])
{
    struct stat info;
    if (fd <= STDERR_FILENO || fstat(fd, &info) != 0 ||
        !(S_ISREG(info.st_mode) || S_ISDIR(info.st_mode)))
        return false;
    char link[32];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    ssize_t length = readlink(link, path, NAME_BYTES - 1);
    path[length < 0 ? 0 : length] = '\0';
    return true;
}

static bool exists(int directory, const char *path)
{
    struct stat info;
    return fstatat(directory, path, &info, AT_SYMLINK_NOFOLLOW) == 0;
}

/* Takes the lock, and says whether the call may go ahead. */
static bool enter(enum call call, const char *path)
{
    shim_lock();
    enum action action = shim_point(call, path);
    if (action == ACTION_KILL)
        shim_die();
    if (action != ACTION_NONE)
        errno = action == ACTION_FULL ? ENOSPC : EIO;
    return action == ACTION_NONE;
}

static int leave(long result, const char *event, const char *path)
{
    if (result >= 0)
        shim_trace("%s\t%s", event, path);
    shim_unlock();
    return (int)result;
}

/* An offset of -1 is the file's position. */
static ssize_t write_traced(int fd, const char *path, const struct iovec *pieces, int count,
                            off_t offset)
{
    off_t at = offset < 0 ? lseek(fd, 0, SEEK_CUR) : offset;
    ssize_t written = pwritev2(fd, pieces, count, offset, 0);
    if (written > 0)
        shim_trace("write\t%s\t%lld\t%zd\t%d", path, (long long)at, written,
                   (fcntl(fd, F_GETFL) & O_DSYNC) != 0);
    return written;
}

static ssize_t write_pieces(int fd, const struct iovec *pieces, int count, off_t offset)
{
    char path[NAME_BYTES];
    if (count == 0 || !name_file(fd, path))
        return offset < 0 ? syscall(SYS_writev, fd, pieces, count)
                          : pwritev(fd, pieces, count, offset);
    static bool filled; /* the latest write was refused for want of space */
    struct iovec half = {pieces->iov_base, (pieces->iov_len + 1) / 2};
    ssize_t result = -1;
    shim_lock();
    enum action action = shim_point(CALL_WRITE, path);
    if (action == ACTION_KILL) {
        half.iov_len -= half.iov_len % PAGE;
        write_traced(fd, path, &half, 1, offset);
        shim_die();
    }
    if (action == ACTION_NONE)
        result = write_traced(fd, path, pieces, count, offset);
    else if (action == ACTION_SHORT || (action == ACTION_FULL && !filled))
        result = write_traced(fd, path, &half, 1, offset);
    else
        errno = action == ACTION_FULL ? ENOSPC : EIO;
    filled = action == ACTION_FULL;
    shim_unlock();
    return result;
}

static ssize_t on_writev(int fd, const struct iovec *pieces, int count)
{
    return write_pieces(fd, pieces, count, -1);
}
REPLACES(writev, on_writev);

static ssize_t on_pwrite(int fd, void *data, size_t size, off_t offset)
{
    return write_pieces(fd, &(struct iovec){data, size}, 1, offset);
}
REPLACES(pwrite, on_pwrite);
REPLACES(pwrite64, on_pwrite);

static ssize_t on_write(int fd, void *data, size_t size)
{
    return on_pwrite(fd, data, size, -1);
}
REPLACES(write, on_write);

static int on_descriptor(enum call call, const char *event, long number, int fd, long a, long b,
                         long c)
{
    char path[NAME_BYTES];
    if (!name_file(fd, path))
        return (int)syscall(number, fd, a, b, c);
    return leave(enter(call, path) ? syscall(number, fd, a, b, c) : -1, event, path);
}

static int on_fsync(int fd)
{
    return on_descriptor(CALL_SYNC, "sync", SYS_fsync, fd, 0, 0, 0);
}
REPLACES(fsync, on_fsync);

static int on_fdatasync(int fd)
{
    return on_descriptor(CALL_SYNC, "sync", SYS_fdatasync, fd, 0, 0, 0);
}
REPLACES(fdatasync, on_fdatasync);

/* sync_file_range makes nothing durable, so it is not traced as a sync. */
static int on_sync_file_range(int fd, off_t offset, off_t size, unsigned flags)
{
    return on_descriptor(CALL_SYNC, "flush", SYS_sync_file_range, fd, offset, size, flags);
}
REPLACES(sync_file_range, on_sync_file_range);

static int on_ftruncate(int fd, off_t size)
{
    return on_descriptor(CALL_RESIZE, "resize", SYS_ftruncate, fd, size, 0, 0);
}
REPLACES(ftruncate, on_ftruncate);
REPLACES(ftruncate64, on_ftruncate);

static int on_fallocate(int fd, int mode, off_t offset, off_t size)
{
    const char *event = mode & FALLOC_FL_PUNCH_HOLE ? "punch" : "resize";
    return on_descriptor(CALL_RESIZE, event, SYS_fallocate, fd, mode, offset, size);
}
REPLACES(fallocate, on_fallocate);
REPLACES(fallocate64, on_fallocate);

static int on_statvfs(const char *path, struct statvfs *disk)
{
    struct statfs real;
    if (statfs(path, &real) != 0)
        return -1;
    unsigned long block = (unsigned long)real.f_frsize, room = shim_room();
    *disk = (struct statvfs){.f_frsize = block,
                             .f_blocks = real.f_blocks,
                             .f_bavail = room ? room / block : real.f_bavail};
    return 0;
}
REPLACES(statvfs, on_statvfs);
REPLACES(statvfs64, on_statvfs);

static int on_posix_fallocate(int fd, off_t offset, off_t size)
{
    return on_fallocate(fd, 0, offset, size) == 0 ? 0 : errno;
}
REPLACES(posix_fallocate, on_posix_fallocate);
REPLACES(posix_fallocate64, on_posix_fallocate);

static int open_file(int directory, const char *path, int flags, va_list rest)
{
    unsigned mode =
        (flags & O_CREAT) || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(rest, mode_t) : 0;
    if (!(flags & O_CREAT) || exists(directory, path))
        return (int)syscall(SYS_openat, directory, path, flags, mode);
    shim_hold(path);
    return leave(enter(CALL_CREATE, path) ? syscall(SYS_openat, directory, path, flags, mode) : -1,
                 "create", path);
}

static int on_openat(int directory, const char *path, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    int fd = open_file(directory, path, flags, rest);
    va_end(rest);
    return fd;
}
REPLACES(openat, on_openat);
REPLACES(openat64, on_openat);

static int on_open(const char *path, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    int fd = open_file(AT_FDCWD, path, flags, rest);
    va_end(rest);
    return fd;
}
REPLACES(open, on_open);
REPLACES(open64, on_open);

static int on_mkdir(const char *path, mode_t mode)
{
    return leave(enter(CALL_CREATE, path) ? mkdirat(AT_FDCWD, path, mode) : -1, "create", path);
}
REPLACES(mkdir, on_mkdir);

static int on_renameat(int from_directory, const char *from, int to_directory, const char *to)
{
    char both[2 * NAME_BYTES];
    snprintf(both, sizeof both, "%s\t%s", from, to);
    return leave(enter(CALL_RENAME, from)
                     ? syscall(SYS_renameat2, from_directory, from, to_directory, to, 0)
                     : -1,
                 "rename", both);
}
REPLACES(renameat, on_renameat);

static int on_rename(const char *from, const char *to)
{
    return on_renameat(AT_FDCWD, from, AT_FDCWD, to);
}
REPLACES(rename, on_rename);

static int remove_name(const char *path, int flags)
{
    if (!exists(AT_FDCWD, path))
        return -1;
    return leave(enter(CALL_UNLINK, path) ? unlinkat(AT_FDCWD, path, flags) : -1, "unlink", path);
}

static int on_unlink(const char *path)
{
    return remove_name(path, 0);
}
REPLACES(unlink, on_unlink);

static int on_rmdir(const char *path)
{
    return remove_name(path, AT_REMOVEDIR);
}
REPLACES(rmdir, on_rmdir);
