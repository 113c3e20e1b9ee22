/* Locks on names. A record is replaced by renaming, so its lock is a file of its own. */
#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <uv.h>

#include "client/lib/keyring/keyring.h"
#include "common/base/scope.h"

#define RETRY_MS 10

static status take(struct keyring *keyring, const char *name, bool exclusive, bool wait, int *lock,
                   struct error *error)
{
    char path[PATH_MAX];
    TRY(keyring_place(keyring, "locks", name, "", true, path, error));

    for (uint64_t waited = 0; waited <= keyring->observer->timeout_ms; waited += RETRY_MS) {
        *lock = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
        if (*lock < 0)
            return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot open %s", path);
        struct stat info;
        status result = OK;
        if (flock(*lock, (exclusive ? LOCK_EX : LOCK_SH) | LOCK_NB) != 0) {
            if (errno != EWOULDBLOCK && errno != EINTR)
                result = FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot lock %s", path);
        } else if (fstat(*lock, &info) == 0 && info.st_nlink > 0) { /* not destroyed meanwhile */
            return OK;
        }
        close_fd(lock);
        TRY(result);
        if (!wait)
            break;
        TRY(observer_progress(keyring->observer, "waiting for another command", 0, 0, error));
        uv_sleep(RETRY_MS);
    }
    return FAIL(error, ERR_UNAVAILABLE,
                "'%s' is busy: another command is using it. Try again, or raise --timeout",
                name[0] == '.' ? keyring->home : name);
}

status keyring_lock(struct keyring *keyring, const char *name, bool exclusive, bool wait, int *lock,
                    struct error *error)
{
    if (!keyring_name_is_valid(name))
        return FAIL(error, ERR_INVALID,
                    "'%s' cannot name a store or table: use 1 to %d bytes, with no slash and no "
                    "dot or dash in front",
                    name, MAX_NAME_BYTES);
    return take(keyring, name, exclusive, wait, lock, error);
}

status keyring_lock_distrust(struct keyring *keyring, int *lock, struct error *error)
{
    return take(keyring, ".distrust", true, true, lock, error);
}

status keyring_lock_home(struct keyring *keyring, bool exclusive, int *lock, struct error *error)
{
    return take(keyring, ".home", exclusive, true, lock, error);
}
