#include "daemon/storage/transaction.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "common/base/bytes.h"
#include "daemon/storage/guard.h"

#define NEARLY_FULL_BYTES (16 * MIB)

struct bound_body {
    struct transaction *transaction;
    transaction_body *body;
    void *context;
};

static status run_body(void *context, struct error *error)
{
    const struct bound_body *bound = context;
    return bound->body(bound->transaction, bound->context, error);
}

status transaction_run(struct transaction *transaction, transaction_body *body, void *context,
                       struct error *error)
{
    struct bound_body bound = {transaction, body, context};
    return volume_guard(transaction->volume, run_body, &bound, error);
}

static status begin(struct transaction *transaction, void *flags, struct error *error)
{
    struct volume *volume = transaction->volume;
    struct stat info;
    if (!volume->env)
        return FAIL(error, ERR_UNAVAILABLE, "%s could not be opened again", volume_name(volume));
    uint64_t least = volume->bytes;
    if (fstat(volume->fd, &info) == 0 && (uint64_t)info.st_size < least)
        return volume_condemn(volume, "it has been truncated", error);
    transaction->dbi = volume->dbi;
    return volume_result(
        volume, mdb_txn_begin(volume->env, NULL, *(unsigned *)flags, &transaction->txn), error);
}

static status begin_reading(struct transaction *transaction, void *context, struct error *error)
{
    (void)context;
    TRY(begin(transaction, &(unsigned){MDB_RDONLY}, error));
    return volume_result(transaction->volume,
                         mdb_cursor_open(transaction->txn, transaction->dbi, &transaction->cursor),
                         error);
}

static void abort_txn(void *txn)
{
    mdb_txn_abort(txn);
}

status transaction_begin(struct transaction *transaction, struct volume *volume,
                         struct error *error)
{
    transaction->volume = volume_hold(volume);
    pthread_mutex_lock(&volume->lock);
    volume->readers++;
    pthread_mutex_unlock(&volume->lock);
    return transaction_run(transaction, begin_reading, NULL, error);
}

void transaction_end(struct transaction *transaction)
{
    struct volume *volume = transaction->volume;
    if (!volume)
        return;
    if (transaction->cursor)
        mdb_cursor_close(transaction->cursor);
    if (transaction->txn)
        guard_run(abort_txn, transaction->txn);
    pthread_mutex_lock(&volume->lock);
    if (--volume->readers == 0)
        pthread_cond_broadcast(&volume->no_readers);
    pthread_mutex_unlock(&volume->lock);
    volume_drop(volume);
    *transaction = (struct transaction){0};
}

static status commit(struct transaction *transaction, void *context, struct error *error)
{
    (void)context;
    int code = mdb_txn_commit(transaction->txn);
    transaction->txn = NULL; /* cleared only now, since after a fault it must still be aborted */
    /* LMDB reports a short write as EIO, though a full disk is its usual cause. */
    struct statvfs disk;
    if (code == EIO && fstatvfs(transaction->volume->fd, &disk) == 0 &&
        disk.f_bavail * disk.f_frsize < NEARLY_FULL_BYTES)
        code = ENOSPC;
    return volume_result(transaction->volume, code, error);
}

static status note_size(struct volume *volume, struct error *error)
{
    struct stat info;
    if (fstat(volume->fd, &info) == 0 && (uint64_t)info.st_size > volume->bytes)
        volume->bytes = (uint64_t)info.st_size;
    /* For a draft, wait until the previous transaction's pages are written, and start writing this
     * one's. The disk then works alongside the daemon, and volume_sync has little left to do. A
     * write error is reported only once, so one that is seen here must not be ignored. */
    unsigned flags = SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE;
    if (volume->draft && sync_file_range(volume->fd, 0, 0, flags) != 0 && errno != ENOSYS)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot write %s", volume_name(volume));
    return OK;
}

static void recover_from_commit(struct volume *volume)
{
    struct transaction probe = {0};
    struct error ignored;
    status usable = transaction_begin(&probe, volume, &ignored);
    transaction_end(&probe);
    /* LMDB refuses all use of a file whose header it failed to write, so such a file is opened
     * again. Any other is cut back to its last committed size, since the failed transaction may
     * have taken the last space on the disk. */
    if (usable == ERR_UNAVAILABLE)
        ignore(volume_map(volume, 0, true, &ignored));
    else if (usable == OK && !volume->draft && ftruncate(volume->fd, (off_t)volume->bytes) != 0)
        return;
}

status transaction_write(struct volume *volume, uint64_t bytes, transaction_body *body,
                         void *context, struct error *error)
{
    struct transaction transaction = {.volume = volume};
    TRY(volume_map(volume, bytes, false, error));
    status result = transaction_run(&transaction, begin, &(unsigned){0}, error);
    if (result == OK)
        result = transaction_run(&transaction, body, context, error);
    bool committing = result == OK;
    if (committing)
        result = transaction_run(&transaction, commit, NULL, error);
    if (transaction.txn)
        guard_run(abort_txn, transaction.txn);
    if (result == ERR_UNAVAILABLE && (committing || !transaction.txn))
        recover_from_commit(volume);
    return result == OK ? note_size(volume, error) : result;
}
