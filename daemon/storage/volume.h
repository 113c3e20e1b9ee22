/* A volume is one LMDB file. Any number of threads may read it, and one at a time may alter it.
 *
 * Every access to its map runs under volume_guard. Once it is found damaged, which is logged, every
 * use of it gives ERR_CORRUPT. Any other failure leaves its content as it was. */
#pragma once

#include <lmdb.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include "common/base/error.h"
#include "daemon/base/work.h"

struct volume {
    struct volume_name *_Atomic name;
    bool draft; /* true from volume_create until volume_sync */
    atomic_uint references;
    atomic_bool damaged;
    _Atomic uint64_t bytes;

    pthread_mutex_t lock;
    pthread_cond_t no_readers;
    unsigned readers; /* the open read transactions; changes only under the lock */

    /* These change only under the lock, and while there are no readers. */
    MDB_env *env; /* NULL if it had to be closed and would not open again */
    MDB_dbi dbi;
    int fd;
    uint64_t map_bytes;
};

/* ERR_NOT_FOUND if the file is absent. */
MUST_USE status volume_open(struct volume **volume, const char *path, struct error *error);
/* Makes an empty file in place of any other. Until volume_sync it is a draft: its transactions do
 * not wait for the disk, and a crash may leave anything in it. */
MUST_USE status volume_create(struct volume **volume, const char *path, struct error *error);
/* Makes the file durable, and from then on each of its transactions. */
MUST_USE status volume_sync(struct volume *volume, struct error *error);
/* Renames the file, but does not sync its directory. Readers of a file that this replaces are not
 * disturbed. */
MUST_USE status volume_rename(struct volume *volume, const char *path, struct error *error);
/* Unlinks a file, open or not. Succeeds if it is absent. The caller syncs the directory. */
MUST_USE status volume_remove(const char *path, struct error *error);
/* Sets disk space aside for the file to grow by `bytes`. */
MUST_USE status volume_reserve(struct volume *volume, uint64_t bytes, struct error *error);
/* About how many bytes of the file are free for LMDB to use again. Only the thread that may alter
 * the volume may call this. */
uint64_t volume_slack(struct volume *volume);

/* A volume starts with one reference. Dropping the last can be slow. volume_drop takes NULL. */
struct volume *volume_hold(struct volume *volume);
void volume_drop(struct volume *volume);
/* For the event loop: drops a reference, and leaves the last to a job of `work`. Accepts NULL. */
void volume_drop_in_background(struct volume *volume, struct work *work);

/* Makes the map large enough for the file to grow by `bytes`. With `reopen`, also starts afresh
 * from what is on disk. Either may wait some seconds for readers to leave. */
MUST_USE status volume_map(struct volume *volume, uint64_t bytes, bool reopen, struct error *error);
/* Calls `body`, which may touch the map, and gives its result. If a fault cuts the body short, as
 * guard.h describes, the volume is condemned. Several threads may be in here at once. */
MUST_USE status volume_guard(struct volume *volume,
                             status (*body)(void *context, struct error *error), void *context,
                             struct error *error);

/* Turns the result of an LMDB call into a status. One that means damage condemns the volume. */
MUST_USE status volume_result(struct volume *volume, int code, struct error *error);
/* Takes the volume out of service, and gives ERR_CORRUPT. */
MUST_USE status volume_condemn(struct volume *volume, const char *why, struct error *error);
bool volume_damaged(const struct volume *volume);
/* The file's size at its last commit. */
uint64_t volume_bytes(const struct volume *volume);
/* The file's path, which lasts as long as the volume. */
const char *volume_name(const struct volume *volume);
