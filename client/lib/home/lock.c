/* A record is replaced by renaming, so its lock is a file of its own, in the directory "locks". The
 * lock itself is an flock. A claim is a lock on one byte of that file, which flock ignores. */
#include "client/lib/home/lock.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <uv.h>

#include "client/lib/home/record.h"
#include "common/base/scope.h"

#define RETRY_MS 10
#define WAITING 0 /* the claim of those who wait for the lock */
#define GIVE_WAY_MS 50

void lock_release(struct lock *lock)
{
    if (lock->held)
        close(lock->fd);
    *lock = (struct lock){0};
}

static struct flock byte_lock(short type, int64_t number)
{
    return (struct flock){.l_type = type, .l_whence = SEEK_SET, .l_start = number, .l_len = 1};
}

status lock_claim(struct lock *lock, struct home *home, const char *name, int64_t number,
                  struct error *error)
{
    char path[PATH_MAX];
    struct flock byte = byte_lock(F_RDLCK, number);
    lock_release(lock);
    TRY(home_path(home, "locks", name, "", true, path, error));
    int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    *lock = (struct lock){.held = fd >= 0, .fd = fd};
    if (fd < 0 || fcntl(fd, F_OFD_SETLK, &byte) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot lock %s", path);
    return OK;
}

bool lock_is_claimed(struct home *home, const char *name, int64_t number)
{
    char path[PATH_MAX];
    struct error ignored;
    struct flock byte = byte_lock(F_WRLCK, number);
    if (home_path(home, "locks", name, "", false, path, &ignored) != OK)
        return true;
    SCOPED(close_fd) int fd = open(path, O_RDWR | O_CLOEXEC);
    if (fd < 0)
        return errno != ENOENT;
    return fcntl(fd, F_OFD_GETLK, &byte) != 0 || byte.l_type != F_UNLCK;
}

void lock_give_way(struct home *home, const char *name)
{
    for (unsigned waited = 0; waited < GIVE_WAY_MS && lock_is_claimed(home, name, WAITING);
         waited++)
        uv_sleep(1);
}

/* `name` is that of the file, and `subject` what it guards. */
static status take(struct lock *lock, struct home *home, const char *name, const char *subject,
                   bool exclusive, enum patience patience, struct error *error)
{
    char path[PATH_MAX];
    SCOPED(lock_release) struct lock waiting = {0};
    lock_release(lock);
    TRY(home_path(home, "locks", name, "", true, path, error));

    for (uint64_t waited = 0; patience == WAIT_ALWAYS || waited <= home->observer->timeout_ms;
         waited += RETRY_MS) {
        int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
        if (fd < 0)
            return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot open %s", path);
        /* `destroy` may unlink the file meanwhile. It then locks nothing, and is opened again. */
        struct stat info;
        status result = OK;
        if (flock(fd, (exclusive ? LOCK_EX : LOCK_SH) | LOCK_NB) != 0) {
            if (errno != EWOULDBLOCK && errno != EINTR)
                result = FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot lock %s", path);
        } else if (fstat(fd, &info) == 0 && info.st_nlink > 0) {
            *lock = (struct lock){.held = true, .exclusive = exclusive, .fd = fd};
            return OK;
        }
        close_fd(&fd);
        TRY(result);
        if (patience == WAIT_NOT)
            break;
        if (!waiting.held)
            ignore(lock_claim(&waiting, home, name, WAITING, error));
        TRY(observer_progress(home->observer, "waiting for another command", 0, 0, error));
        uv_sleep(RETRY_MS);
    }
    return FAIL(error, ERR_UNAVAILABLE,
                "'%s' is busy: another command is using it. Try again, or raise --timeout",
                subject);
}

status lock_home(struct lock *lock, struct home *home, bool exclusive, struct error *error)
{
    return take(lock, home, ".home", home->path, exclusive, WAIT_TIMEOUT, error);
}

static status check_name(const char *name, struct error *error)
{
    if (!record_name_is_valid(name))
        return FAIL(error, ERR_INVALID,
                    "'%s' cannot name a store or table: use 1 to %d bytes, with no slash and no "
                    "dot or dash in front",
                    name, MAX_NAME_BYTES);
    return OK;
}

#define ROTATE_PREFIX ".rotate-"
#define AMEND_PREFIX ".amend-"
#define FILE_NAME_BYTES (sizeof ROTATE_PREFIX + MAX_NAME_BYTES)

static const char *prefixed(char file[FILE_NAME_BYTES], const char *prefix, const char *name)
{
    snprintf(file, FILE_NAME_BYTES, "%s%s", prefix, name);
    return file;
}

status lock_rotate(struct lock *lock, struct home *home, const char *name, struct error *error)
{
    char file[FILE_NAME_BYTES];
    TRY(check_name(name, error));
    return take(lock, home, prefixed(file, ROTATE_PREFIX, name), name, true, WAIT_TIMEOUT, error);
}

status lock_name(struct lock *lock, struct home *home, const char *name, bool exclusive,
                 enum patience patience, struct error *error)
{
    TRY(check_name(name, error));
    return take(lock, home, name, name, exclusive, patience, error);
}

status lock_amendment(struct lock *lock, struct home *home, const char *name, struct error *error)
{
    char file[FILE_NAME_BYTES];
    return take(lock, home, prefixed(file, AMEND_PREFIX, name), name, true, WAIT_TIMEOUT, error);
}

void lock_forget_name(struct home *home, const char *name)
{
    static const char *const prefixes[] = {AMEND_PREFIX, ROTATE_PREFIX, ""};
    char file[FILE_NAME_BYTES], path[PATH_MAX];
    struct error ignored;
    for (size_t i = 0; i < COUNT_OF(prefixes); i++)
        if (home_path(home, "locks", prefixed(file, prefixes[i], name), "", false, path,
                      &ignored) == OK)
            unlink(path);
}
