#include "daemon/storage/volume.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include "common/base/bytes.h"
#include "common/base/file.h"
#include "common/base/scope.h"
#include "daemon/base/log.h"
#include "daemon/base/open_files.h"
#include "daemon/storage/guard.h"

#define LOCK_FILE_BYTES (32 * KIB) /* room for 510 readers */
#define VOLUME_FILES 3             /* LMDB opens the lock file once and the data twice */
#define READER_WAIT_SECONDS 8
#define NAPS_A_SECOND 8
#define SECOND_NS 1000000000

/* A path that the file has had. All are kept, since any thread may be putting one in a message. */
struct volume_name {
    struct volume_name *earlier;
    char path[];
};

status volume_condemn(struct volume *volume, const char *why, struct error *error)
{
    if (!atomic_exchange(&volume->damaged, true))
        log_line("%s is damaged (%s); it is out of service until its owner repairs it",
                 volume_name(volume), why);
    return FAIL(error, ERR_CORRUPT, "the memory's file is damaged (%s); repair it", why);
}

status volume_result(struct volume *volume, int code, struct error *error)
{
    if (code == MDB_SUCCESS)
        return OK;
    if (code > 0) {
        errno = code;
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot use %s", volume_name(volume));
    }
    if (code == MDB_MAP_FULL || code == MDB_READERS_FULL || code == MDB_TXN_FULL ||
        code == MDB_PANIC)
        return FAIL(error, ERR_UNAVAILABLE, "cannot use %s: %s", volume_name(volume),
                    mdb_strerror(code));
    return volume_condemn(volume, mdb_strerror(code), error);
}

struct guarded {
    status (*body)(void *context, struct error *error);
    void *context;
    struct error *error;
    status result;
};

static void run_guarded(void *context)
{
    struct guarded *guarded = context;
    guarded->result = guarded->body(guarded->context, guarded->error);
}

status volume_guard(struct volume *volume, status (*body)(void *context, struct error *error),
                    void *context, struct error *error)
{
    struct guarded guarded = {body, context, error, OK};
    if (volume_damaged(volume))
        return volume_condemn(volume, "as found earlier", error);
    if (!guard_run(run_guarded, &guarded))
        return volume_condemn(volume, "a page is unreadable or ill-formed", error);
    return guarded.result;
}

static void on_assert(MDB_env *env, const char *message)
{
    (void)env, (void)message;
    guard_escape();
}

/* Allocates the lock file's space. LMDB would leave the file sparse, and on a full disk its first
 * write through the map would then fault. */
static status make_lock_file(const char *path, struct error *error)
{
    char name[PATH_MAX];
    TRY(path_format(name, error, "%s-lock", path));
    SCOPED(close_fd) int fd = open(name, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    /* Skip the allocation if it has been made: a full disk may refuse even space that the file has
     * already. */
    struct stat info;
    if (fd >= 0 && fstat(fd, &info) == 0 && (uint64_t)info.st_size >= LOCK_FILE_BYTES &&
        (uint64_t)info.st_blocks * 512 >= LOCK_FILE_BYTES)
        return OK;
    if (fd < 0 || (errno = posix_fallocate(fd, 0, LOCK_FILE_BYTES)) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot create %s", name);
    return OK;
}

static status open_environment(void *context, struct error *error)
{
    struct volume *volume = context;
    unsigned flags = MDB_NOSUBDIR | MDB_NOTLS | (volume->draft ? MDB_NOSYNC : 0);
    TRY(volume_result(volume, mdb_env_create(&volume->env), error));
    mdb_env_set_assert(volume->env, on_assert);
    TRY(volume_result(volume, mdb_env_set_mapsize(volume->env, volume->map_bytes), error));
    int code = mdb_env_open(volume->env, volume_name(volume), flags, 0600);
    if (code != MDB_SUCCESS && volume->draft)
        return volume_result(volume, code > 0 ? code : EIO, error);
    /* A damaged header can ask for any size of map. */
    MDB_envinfo info;
    TRY(volume_result(volume, code, error));
    TRY(volume_result(volume, mdb_env_info(volume->env, &info), error));
    if (info.me_mapsize > volume->map_bytes + MIB)
        return volume_condemn(volume, "it is shorter than its header says", error);
    TRY(volume_result(volume, mdb_env_get_fd(volume->env, &volume->fd), error));
    MDB_txn *txn;
    TRY(volume_result(volume, mdb_txn_begin(volume->env, NULL, MDB_RDONLY, &txn), error));
    code = mdb_dbi_open(txn, NULL, 0, &volume->dbi);
    mdb_txn_abort(txn);
    return volume_result(volume, code, error);
}

static void close_environment(struct volume *volume)
{
    if (volume->env)
        mdb_env_close(volume->env);
    volume->env = NULL;
}

static status remap(struct volume *volume, uint64_t map_bytes, bool reopen, struct error *error)
{
    if (volume->env && !reopen) {
        /* LMDB drops the old map before it makes the new one, and would be left with none. So first
         * try whether there is enough address space. */
        size_t more = map_bytes - volume->map_bytes;
        void *trial = mmap(NULL, more, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (trial == MAP_FAILED)
            return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot map %s", volume_name(volume));
        munmap(trial, more);
        if (mdb_env_set_mapsize(volume->env, map_bytes) == MDB_SUCCESS) {
            volume->map_bytes = map_bytes;
            return OK;
        }
    }
    close_environment(volume);
    volume->map_bytes = map_bytes;
    TRY(make_lock_file(volume_name(volume), error));
    status result = volume_guard(volume, open_environment, volume, error);
    if (result != OK)
        close_environment(volume);
    return result;
}

/* Waits until no read transaction is open, or the time is up. The caller holds the lock. This wakes
 * often, because activity.h takes a thread that never runs for stuck, and the client would then get
 * no progress replies. */
static void wait_for_readers(struct volume *volume)
{
    struct timespec wake;
    clock_gettime(CLOCK_MONOTONIC, &wake);
    for (unsigned naps = 0; volume->readers > 0 && naps < READER_WAIT_SECONDS * NAPS_A_SECOND;
         naps++) {
        wake.tv_nsec += SECOND_NS / NAPS_A_SECOND;
        wake.tv_sec += wake.tv_nsec / SECOND_NS;
        wake.tv_nsec %= SECOND_NS;
        for (int late = 0; volume->readers > 0 && !late;)
            late =
                pthread_cond_clockwait(&volume->no_readers, &volume->lock, CLOCK_MONOTONIC, &wake);
    }
}

/* A map is only a little over twice its file's size, so that many memories fit in a capped address
 * space. */
status volume_map(struct volume *volume, uint64_t bytes, bool reopen, struct error *error)
{
    /* The margin is for LMDB's tree and its list of free pages. */
    uint64_t needed = volume->bytes + volume->bytes / 32 + bytes + bytes / 8 + 4 * MIB;
    if (volume->env && !reopen && needed <= volume->map_bytes)
        return OK;

    pthread_mutex_lock(&volume->lock);
    wait_for_readers(volume);
    status result = volume->readers > 0
                        ? FAIL(error, ERR_UNAVAILABLE, "%s cannot grow while it is being read",
                               volume_name(volume))
                        : remap(volume, divide_up(2 * needed, MIB) * MIB, reopen, error);
    pthread_mutex_unlock(&volume->lock);
    return result;
}

static struct volume_name *make_name(const char *path, struct volume_name *earlier)
{
    size_t size = strlen(path) + 1;
    struct volume_name *name = malloc(sizeof *name + size);
    if (name) {
        name->earlier = earlier;
        memcpy(name->path, path, size);
    }
    return name;
}

static void volume_free(struct volume *volume)
{
    close_environment(volume);
    open_files_count(-VOLUME_FILES);
    for (struct volume_name *name = volume->name, *earlier; name; name = earlier) {
        earlier = name->earlier;
        free(name);
    }
    free(volume);
}

static status start(struct volume **out, const char *path, uint64_t bytes, bool draft,
                    struct error *error)
{
    struct volume *volume = malloc(sizeof *volume);
    if (!volume)
        return FAIL_MEMORY(error);
    *volume = (struct volume){.name = make_name(path, NULL),
                              .draft = draft,
                              .references = 1,
                              .bytes = bytes,
                              .lock = PTHREAD_MUTEX_INITIALIZER,
                              .no_readers = PTHREAD_COND_INITIALIZER};
    open_files_count(VOLUME_FILES);
    status result = volume->name ? OK : FAIL_MEMORY(error);
    /* LMDB would take an empty file for a new one. */
    if (result == OK && bytes == 0 && !draft)
        result = volume_condemn(volume, "it is empty", error);
    if (result == OK)
        result = volume_map(volume, 0, false, error);
    if (result != OK) {
        volume_free(volume);
        return result;
    }
    *out = volume;
    return OK;
}

status volume_open(struct volume **volume, const char *path, struct error *error)
{
    struct stat info;
    if (stat(path, &info) == 0)
        return start(volume, path, (uint64_t)info.st_size, false, error);
    status kind = errno == ENOENT ? ERR_NOT_FOUND : ERR_UNAVAILABLE;
    return FAIL_ERRNO(error, kind, "cannot open %s", path);
}

status volume_create(struct volume **volume, const char *path, struct error *error)
{
    TRY(volume_remove(path, error));
    return start(volume, path, 0, true, error);
}

status volume_sync(struct volume *volume, struct error *error)
{
    TRY(volume_map(volume, 0, false, error));
    TRY(volume_result(volume, mdb_env_sync(volume->env, 1), error));
    volume->draft = false;
    return volume_result(volume, mdb_env_set_flags(volume->env, MDB_NOSYNC, 0), error);
}

status volume_rename(struct volume *volume, const char *path, struct error *error)
{
    char old_lock[PATH_MAX], new_lock[PATH_MAX];
    TRY(path_format(old_lock, error, "%s-lock", volume_name(volume)));
    TRY(path_format(new_lock, error, "%s-lock", path));
    struct volume_name *name = make_name(path, volume->name);
    if (!name)
        return FAIL_MEMORY(error);
    if (rename(volume_name(volume), path) != 0) {
        status result = FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot rename %s", volume_name(volume));
        free(name);
        return result;
    }
    volume->name = name;
    /* A lock file holds nothing that lasts, but two open volumes must never share one. */
    if (rename(old_lock, new_lock) != 0) {
        unlink(old_lock);
        unlink(new_lock);
    }
    return OK;
}

status volume_remove(const char *path, struct error *error)
{
    char lock[PATH_MAX];
    TRY(path_format(lock, error, "%s-lock", path));
    if ((unlink(path) != 0 && errno != ENOENT) || (unlink(lock) != 0 && errno != ENOENT))
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot remove %s", path);
    return OK;
}

status volume_reserve(struct volume *volume, uint64_t bytes, struct error *error)
{
    TRY(volume_map(volume, 0, false, error));
    if (fallocate(volume->fd, FALLOC_FL_KEEP_SIZE, (off_t)volume->bytes, (off_t)bytes) == 0)
        return OK;
    if (errno == EOPNOTSUPP) {
        struct statvfs disk;
        if (fstatvfs(volume->fd, &disk) != 0 || disk.f_bavail * disk.f_frsize >= bytes)
            return OK;
        errno = ENOSPC;
    }
    return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot set %llu bytes aside for %s",
                      (unsigned long long)bytes, volume_name(volume));
}

struct measurement {
    struct volume *volume;
    MDB_stat tree;
};

static status measure(void *context, struct error *error)
{
    struct measurement *measurement = context;
    struct volume *volume = measurement->volume;
    return volume_result(volume, mdb_env_stat(volume->env, &measurement->tree), error);
}

uint64_t volume_slack(struct volume *volume)
{
    struct measurement measurement = {.volume = volume};
    struct error ignored;
    if (!volume->env || volume_guard(volume, measure, &measurement, &ignored) != OK)
        return 0;
    const MDB_stat *tree = &measurement.tree;
    uint64_t pages = tree->ms_branch_pages + tree->ms_leaf_pages + tree->ms_overflow_pages;
    return volume->bytes - min64(volume->bytes, pages * tree->ms_psize);
}

struct volume *volume_hold(struct volume *volume)
{
    volume->references++;
    return volume;
}

void volume_drop(struct volume *volume)
{
    if (volume && --volume->references == 0)
        volume_free(volume);
}

/* Drops a reference unless it is the last, and says whether it did. */
static bool drop_if_shared(struct volume *volume)
{
    unsigned seen = volume->references;
    while (seen > 1 && !atomic_compare_exchange_weak(&volume->references, &seen, seen - 1))
        continue;
    return seen > 1;
}

struct closing {
    struct job job;
    struct volume *volume;
};

static void run_closing(struct job *job)
{
    volume_drop(CONTAINER_OF(job, struct closing, job)->volume);
}

static void closing_done(struct job *job)
{
    free(CONTAINER_OF(job, struct closing, job));
}

void volume_drop_in_background(struct volume *volume, struct work *work)
{
    if (!volume || drop_if_shared(volume))
        return;
    struct closing *closing = malloc(sizeof *closing);
    if (!closing) {
        volume_drop(volume);
        return;
    }
    *closing = (struct closing){{.run = run_closing, .done = closing_done}, volume};
    work_submit(work, WORK_ALTER, &closing->job);
}

bool volume_damaged(const struct volume *volume)
{
    return volume->damaged;
}

uint64_t volume_bytes(const struct volume *volume)
{
    return volume->bytes;
}

const char *volume_name(const struct volume *volume)
{
    const struct volume_name *name = volume->name;
    return name->path;
}
