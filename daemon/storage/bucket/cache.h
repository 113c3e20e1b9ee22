/* The copies of blobs on the local disk. A copy has all of a blob or one range of it, a *piece*, in
 * a file of its own. It is open only while someone reads or writes it.
 *
 * A copy that anyone holds is *in use*, and stays. The others go, the least recently used first,
 * when the cache is over its bound or the disk is full. This file makes no request. */
#pragma once

#include <pthread.h>
#include <sys/queue.h>

#include "common/base/file.h"
#include "common/base/scope.h"
#include "daemon/base/counters.h"
#include "daemon/storage/blobs.h"

enum copy_state {
    COPY_WRITING, /* the bucket does not have the blob yet */
    COPY_QUEUED,  /* it waits for a thread to fetch it */
    COPY_FETCHING,
    COPY_READY,
    COPY_FAILED,
};

struct copy {
    struct cache *cache;
    char name[BLOB_NAME_BYTES];
    uint64_t serial; /* names its file */
    uint64_t start;  /* in the blob, as are `end` and `filled` */
    _Atomic uint64_t note;

    /* The cache's lock guards the rest. */
    enum copy_state state;
    struct error *failure; /* NULL unless it has failed, or if memory ran out too */
    uint64_t end, filled;  /* it will reach `end`, and can be read up to `filled` */
    uint64_t blob_size;    /* UINT64_MAX until that is known, as `end` may be */
    uint64_t charged;      /* to the cache's bound */
    uint64_t guess;        /* of its size, until it is charged */
    const uint8_t *map;    /* NULL until it is first mapped */
    bool is_ahead;         /* it was fetched before anyone asked for its bytes */
    uint64_t until_next;   /* once so many more bytes are read, the next blobs are due; or 0 */
    unsigned users;
    bool listed; /* it can be found by its name */
    LIST_ENTRY(copy) in_chain;
    TAILQ_ENTRY(copy) in_idle, in_queue;
};

TAILQ_HEAD(copies, copy);

struct cache {
    char path[PATH_MAX];
    uint64_t limit;
    struct counters *counters;

    pthread_mutex_t lock;
    pthread_cond_t changed; /* a fetch or an upload is alive, or has ended */
    LIST_HEAD(chain, copy) * chains;
    struct copies idle;   /* the least recently used comes first */
    struct copies doomed; /* whoever next drops the lock removes these */
    struct copies stuck;  /* their files could not be removed; cache_sync tries again */
    uint64_t bytes, idle_bytes, guessed_bytes, count, last_serial;
    unsigned uploads; /* under way; each leaves an idle copy */
};

/* Makes or empties `directory`/cache. `cache` starts as zeros, and is closed even after a failure.
 * It borrows `counters`. */
MUST_USE status cache_open(struct cache *cache, const char *directory, uint64_t limit,
                           struct counters *counters, struct error *error);
/* Removes the copies. None may be in use. */
void cache_close(struct cache *cache);

/* Holds the lock until the end of the scope, and then brings the cache within its bound. */
#define CACHE_LOCK(which)                                                                          \
    SCOPED(cache_unlock) __attribute__((unused)) struct cache *locked_cache = cache_lock(which)
struct cache *cache_lock(struct cache *cache);
void cache_unlock(struct cache **locked);

/* The functions from here to copy_unlist need the lock. */

/* Gives each listed copy of that name in turn, from NULL to NULL. */
struct copy *cache_next(const struct cache *cache, const char *name, struct copy *previous);
/* Lists a copy that has no bytes and no file yet, and holds it. NULL if memory ran out. */
struct copy *cache_add(struct cache *cache, const char *name, enum copy_state state, uint64_t start,
                       uint64_t end);
/* Whether so many more bytes fit beside the copies that are in use. */
bool cache_has_room(const struct cache *cache, uint64_t bytes);
bool copy_is_whole(const struct copy *copy);
struct copy *copy_hold(struct copy *copy);
/* Accepts NULL. */
void copy_drop(struct copy *copy);
/* Has a new copy count against cache_has_room with this size, though nothing is evicted for it. */
void copy_guess(struct copy *copy, uint64_t bytes);
/* Sets the space that the copy takes, or soon will. */
void copy_charge(struct copy *copy, uint64_t bytes);
/* The copy is found no more, and goes as soon as nobody holds it. */
void copy_unlist(struct copy *copy);

/* The rest are called without the lock. */

/* Unlists a blob's copies, but for one that is being written. Says whether there were any. */
bool cache_forget(struct cache *cache, const char *name);
/* Appends the name of each whole copy that is ready, in BLOB_NAME_BYTES. */
MUST_USE status cache_list(struct cache *cache, struct buffer *names, struct error *error);
/* Removes one idle copy, and says whether there was any. */
bool cache_evict(struct cache *cache);
/* Makes sure that the copies which have been dropped are gone from the disk for good. */
MUST_USE status cache_sync(struct cache *cache, struct error *error);

/* A copy's open file. Its functions fail only with ERR_UNAVAILABLE, since a copy is no original. */
struct copy_file {
    int fd; /* -1 while it is closed */
    char path[PATH_MAX];
};

/* These two evict other copies for as long as the disk is full. `offset` is in the blob. */
MUST_USE status copy_create_file(const struct copy *copy, struct copy_file *file,
                                 struct error *error);
MUST_USE status copy_write(const struct copy *copy, const struct copy_file *file, uint64_t offset,
                           const uint8_t *data, size_t size, struct error *error);
MUST_USE status copy_read(const struct copy *copy, uint64_t offset, uint8_t *to, size_t size,
                          struct error *error);
/* Maps a whole copy that is ready and held, unless it is mapped already. */
MUST_USE status copy_map(struct copy *copy, struct blob_map *map, struct error *error);
