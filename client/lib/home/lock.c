/* A record is replaced by renaming, so its lock is a file of its own, in the directory "locks". */
#include "client/lib/home/lock.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <uv.h>

#include "client/lib/home/record.h"
#include "common/base/scope.h"

#define RETRY_MS 10

void lock_release(struct lock *lock)
{
    if (lock->held)
        close(lock->fd);
    *lock = (struct lock){0};
}

static status take(struct lock *lock, struct home *home, const char *name, bool exclusive,
                   enum patience patience, struct error *error)
{
    char path[PATH_MAX];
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
        TRY(observer_progress(home->observer, "waiting for another command", 0, 0, error));
        uv_sleep(RETRY_MS);
    }
    return FAIL(error, ERR_UNAVAILABLE,
                "'%s' is busy: another command is using it. Try again, or raise --timeout",
                name[0] == '.' ? home->path : name);
}

status lock_home(struct lock *lock, struct home *home, bool exclusive, struct error *error)
{
    return take(lock, home, ".home", exclusive, WAIT_TIMEOUT, error);
}

status lock_name(struct lock *lock, struct home *home, const char *name, bool exclusive,
                 enum patience patience, struct error *error)
{
    if (!record_name_is_valid(name))
        return FAIL(error, ERR_INVALID,
                    "'%s' cannot name a store or table: use 1 to %d bytes, with no slash and no "
                    "dot or dash in front",
                    name, MAX_NAME_BYTES);
    return take(lock, home, name, exclusive, patience, error);
}

status lock_amendment(struct lock *lock, struct home *home, struct error *error)
{
    return take(lock, home, ".distrust", true, WAIT_TIMEOUT, error);
}
