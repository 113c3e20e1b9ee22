/* Fills copies from the bucket. Their bytes can be read as they come, so all who want a blob share
 * one request. Any thread may call these. */
#pragma once

#include "daemon/storage/bucket/cache.h"
#include "daemon/storage/bucket/objects.h"

#define SEGMENTS_FOLDER "segments/"
#define FETCHING_THREADS 8

static inline void blob_key(char key[OBJECT_KEY_BYTES], const char *name)
{
    snprintf(key, OBJECT_KEY_BYTES, SEGMENTS_FOLDER "%s", name);
}

/* It starts as zeros. */
struct fetcher {
    struct bucket *bucket;
    struct cache *cache;

    /* The cache's lock guards the rest. */
    pthread_cond_t queued;
    struct copies queue;
    pthread_t threads[FETCHING_THREADS];
    unsigned started, unfinished; /* threads; copies that were queued */
    uint64_t largest;             /* the size of the largest blob that has been met */
    bool stopping;
};

void fetcher_open(struct fetcher *fetcher, struct bucket *bucket, struct cache *cache);
/* Gives up the fetches that are under way or queued. */
void fetcher_close(struct fetcher *fetcher);

/* Has a thread of the fetcher's fill a new copy, whose state is COPY_QUEUED. It needs the cache's
 * lock. */
void fetcher_queue(struct fetcher *fetcher, struct copy *copy);
/* Fills a new copy, whose state is COPY_FETCHING, on the calling thread. */
void fetcher_fill(struct fetcher *fetcher, struct copy *copy);
/* Waits until a copy that the caller holds can be read up to `end`, or with UNKNOWN_SIZE until it
 * is ready. Fails as its fetch did, or with ERR_CORRUPT if the blob ends first. */
MUST_USE status fetcher_await(struct fetcher *fetcher, struct copy *copy, uint64_t end,
                              struct error *error);
/* Reads from the bucket, and leaves the cache out. */
MUST_USE status fetcher_read(struct fetcher *fetcher, const char *name, uint64_t offset,
                             uint8_t *to, size_t size, struct error *error);
