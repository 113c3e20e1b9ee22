/* Disk space that is set aside in an empty file, so that work which frees space, or takes no more
 * than it frees, can go on when the disk is full. Any thread may call these. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "common/base/file.h"

struct reserve {
    pthread_mutex_t lock;
    int fd; /* -1 while the disk is too full to make the file */
    char path[PATH_MAX];
    const char *directory;
    uint64_t held, most;
    uint64_t promised;       /* to the rewrites that are under way */
    _Atomic uint64_t stored; /* the bytes of all segments: a daemon with few needs less reserve */
    /* Unless NULL, removes one copy from the cache, and says whether there was any. Copies give way
     * to all that needs the disk. */
    bool (*evict)(void *cache);
    void *cache;
};

/* A reserve that sets nothing aside. */
#define RESERVE_NONE(path)                                                                         \
    ((struct reserve){.lock = PTHREAD_MUTEX_INITIALIZER, .fd = -1, .directory = (path)})

/* Takes over what an earlier run has set aside, but adds nothing yet. The reserve will grow to
 * `most` bytes, or less on a small disk. `directory` is borrowed. */
MUST_USE status reserve_open(struct reserve *reserve, const char *directory, uint64_t most,
                             struct error *error);
void reserve_close(struct reserve *reserve);
/* The bytes that are free on the disk, besides the reserve. */
uint64_t reserve_free_bytes(const struct reserve *reserve);
/* Evicts copies until that many bytes are free, and says whether they are. */
bool reserve_make_room(const struct reserve *reserve, uint64_t bytes);

/* Sets aside as much as is missing and can be had. Fails, with ENOSPC, unless the reserve is then
 * whole. Whatever makes the stored data grow does this first. */
MUST_USE status reserve_fill(struct reserve *reserve, struct error *error);
/* Fills the reserve again after it may have been used, as far as that goes. */
void reserve_top_up(struct reserve *reserve);

/* For work that may use the reserve, after its `result`: says whether to try again, because the
 * disk was full and a copy or else the reserve has now been released. `*tries` starts as 0. */
bool reserve_rescues(struct reserve *reserve, status result, const struct error *error,
                     unsigned *tries);

/* Whether a rewrite that needs `bytes` may begin. It may if there is room for it beside the others,
 * or if there is no other. After true, the caller owes a reserve_withdraw. */
bool reserve_promise(struct reserve *reserve, uint64_t bytes);
void reserve_withdraw(struct reserve *reserve, uint64_t bytes);
