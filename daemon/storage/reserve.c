#include "daemon/storage/reserve.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include "common/base/bytes.h"
#include "common/base/scope.h"
#include "daemon/storage/files.h"

#define LEAST_BYTES (2 * MIB)
#define SHARE_OF_DISK 8 /* the reserve takes no more than one part in this many */
#define SMALLEST_STEP (64 * KIB)
/* Another thread may fill the reserve again between its release and the next try. */
#define TRIES 4

static void open_file(struct reserve *reserve)
{
    struct error ignored;
    if (files_check(reserve->path, &ignored) == ERR_CORRUPT)
        ignore(files_remove(reserve->path, &ignored));
    reserve->fd =
        open(reserve->path, O_WRONLY | O_CREAT | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC, 0600);
}

status reserve_open(struct reserve *reserve, const char *directory, uint64_t most,
                    struct error *error)
{
    struct statvfs disk;
    if (statvfs(directory, &disk) == 0 && disk.f_blocks > 0)
        most = min64(most, disk.f_blocks * disk.f_frsize / SHARE_OF_DISK);
    *reserve = RESERVE_NONE(directory);
    reserve->most = most;
    TRY(path_format(reserve->path, error, "%s/reserve", directory));
    open_file(reserve);
    struct stat info;
    if (reserve->fd >= 0 && fstat(reserve->fd, &info) == 0)
        reserve->held = (uint64_t)info.st_blocks * 512;
    return OK;
}

void reserve_close(struct reserve *reserve)
{
    close_fd(&reserve->fd);
}

uint64_t reserve_free_bytes(const struct reserve *reserve)
{
    struct statvfs disk;
    bool known = statvfs(reserve->directory, &disk) == 0 && disk.f_blocks > 0;
    return known ? disk.f_bavail * disk.f_frsize : UINT64_MAX / 2;
}

static bool evict(const struct reserve *reserve)
{
    return reserve->evict && reserve->evict(reserve->cache);
}

bool reserve_make_room(const struct reserve *reserve, uint64_t bytes)
{
    while (reserve_free_bytes(reserve) < bytes)
        if (!evict(reserve))
            return false;
    return true;
}

/* It doubles as the data grows, so that it seldom has to. With a cache, a rewrite needs room for
 * the segment that it reads as well as the one that it writes. */
static uint64_t wanted_bytes(const struct reserve *reserve)
{
    uint64_t wanted = LEAST_BYTES, needed = reserve->stored * (reserve->evict ? 2 : 1);
    while (wanted < reserve->most && wanted < LEAST_BYTES / 2 + needed)
        wanted *= 2;
    return min64(wanted, reserve->most);
}

/* The space lies past the file's end, so that no backup of the directory copies it. */
static bool grow(struct reserve *reserve, uint64_t wanted)
{
    if (reserve->fd < 0)
        open_file(reserve);
    for (uint64_t step = wanted; reserve->held < wanted;) {
        step = min64(step, wanted - reserve->held);
        if (fallocate(reserve->fd, FALLOC_FL_KEEP_SIZE, (off_t)reserve->held, (off_t)step) == 0)
            reserve->held += step;
        else if (errno != ENOSPC && errno != EDQUOT)
            /* Where space cannot be set aside, the daemon at least leaves it free. */
            return reserve_make_room(reserve, wanted - reserve->held);
        else if (!evict(reserve) && (step /= 2) < SMALLEST_STEP)
            return false;
    }
    return true;
}

status reserve_fill(struct reserve *reserve, struct error *error)
{
    pthread_mutex_lock(&reserve->lock);
    uint64_t wanted = wanted_bytes(reserve);
    bool whole = reserve->held >= wanted || grow(reserve, wanted);
    pthread_mutex_unlock(&reserve->lock);
    errno = ENOSPC;
    return whole ? OK
                 : FAIL_ERRNO(error, ERR_UNAVAILABLE,
                              "cannot store more in %s, and keep room to remove and rotate",
                              reserve->directory);
}

void reserve_top_up(struct reserve *reserve)
{
    struct error ignored;
    ignore(reserve_fill(reserve, &ignored));
}

bool reserve_rescues(struct reserve *reserve, status result, const struct error *error,
                     unsigned *tries)
{
    if (result != ERR_UNAVAILABLE || !is_disk_full(error))
        return false;
    if (evict(reserve))
        return true;
    if (++*tries == TRIES)
        return false;
    pthread_mutex_lock(&reserve->lock);
    if (reserve->fd >= 0 && ftruncate(reserve->fd, 0) == 0)
        reserve->held = 0;
    pthread_mutex_unlock(&reserve->lock);
    return true;
}

bool reserve_promise(struct reserve *reserve, uint64_t bytes)
{
    pthread_mutex_lock(&reserve->lock);
    bool may = reserve->promised == 0 || reserve_make_room(reserve, reserve->promised + bytes);
    reserve->promised += may ? bytes : 0;
    pthread_mutex_unlock(&reserve->lock);
    return may;
}

void reserve_withdraw(struct reserve *reserve, uint64_t bytes)
{
    pthread_mutex_lock(&reserve->lock);
    reserve->promised -= bytes;
    pthread_mutex_unlock(&reserve->lock);
}
