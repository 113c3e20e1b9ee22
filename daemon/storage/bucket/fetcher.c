#include "daemon/storage/bucket/fetcher.h"

#include <sys/prctl.h>

#include "common/base/bytes.h"
#include "common/base/clock.h"
#include "common/base/thread.h"

/* Those who wait are woken once for this many bytes, rather than for each packet. */
#define WAKING_BYTES (512 * KIB)

void fetcher_open(struct fetcher *fetcher, struct bucket *bucket, struct cache *cache)
{
    *fetcher = (struct fetcher){.bucket = bucket,
                                .cache = cache,
                                .queued = PTHREAD_COND_INITIALIZER,
                                .queue = TAILQ_HEAD_INITIALIZER(fetcher->queue)};
}

struct filling {
    struct fetcher *fetcher;
    struct copy *copy;
    struct copy_file file;
    uint64_t woken_at, woken_ms;
};

static status take_size(struct filling *filling, const struct download *download,
                        struct error *error)
{
    struct copy *copy = filling->copy;
    CACHE_LOCK(copy->cache);
    copy->blob_size = download->size;
    copy->end = download->end;
    filling->fetcher->largest = max64(filling->fetcher->largest, download->size);
    copy_charge(copy, copy->end - copy->start);
    if (filling->fetcher->stopping)
        return FAIL(error, ERR_UNAVAILABLE, "the daemon is stopping");
    return OK;
}

static status take_bytes(struct download *download, const uint8_t *data, size_t size,
                         struct error *error)
{
    struct filling *filling = download->context;
    struct copy *copy = filling->copy;
    TRY(take_size(filling, download, error));
    if (filling->file.fd < 0)
        TRY(copy_create_file(copy, &filling->file, error));
    TRY(copy_write(copy, &filling->file, download->start, data, size, error));
    CACHE_LOCK(copy->cache);
    copy->filled = download->start + size;
    return OK;
}

/* A client hears of progress only while its thread uses the processor, so that is woken for as
 * long as the request lives. */
static void wake_readers(struct download *download)
{
    struct filling *filling = download->context;
    if (download->start < filling->woken_at + WAKING_BYTES && clock_ms() < filling->woken_ms + 20)
        return;
    filling->woken_at = download->start;
    filling->woken_ms = clock_ms();
    pthread_cond_broadcast(&filling->copy->cache->changed);
}

/* The queue's hold on the copy ends before any reader wakes, so that the reader's is the last. */
static void conclude(struct fetcher *fetcher, struct copy *copy, bool was_queued, status result,
                     const struct error *error)
{
    CACHE_LOCK(copy->cache);
    copy->state = result == OK ? COPY_READY : COPY_FAILED;
    if (result != OK) {
        if ((copy->failure = malloc(sizeof *error)))
            *copy->failure = *error;
        copy_unlist(copy);
    }
    pthread_cond_broadcast(&copy->cache->changed);
    if (was_queued) {
        fetcher->unfinished--;
        copy_drop(copy);
    }
}

static void fill(struct fetcher *fetcher, struct copy *copy, bool was_queued)
{
    char key[OBJECT_KEY_BYTES];
    struct error error;
    struct filling filling = {.fetcher = fetcher, .copy = copy, .file.fd = -1};
    struct download download = {.start = copy->start,
                                .end = copy->end,
                                .take = take_bytes,
                                .pulse = wake_readers,
                                .context = &filling};
    blob_key(key, copy->name);
    status result = object_get(fetcher->bucket, key, &download, &error);
    close_fd(&filling.file.fd);
    conclude(fetcher, copy, was_queued, result, &error);
}

void fetcher_fill(struct fetcher *fetcher, struct copy *copy)
{
    fill(fetcher, copy, false);
}

/* The caller takes over the queue's hold on the copy. It needs the lock. */
static void dequeue(struct fetcher *fetcher, struct copy *copy)
{
    TAILQ_REMOVE(&fetcher->queue, copy, in_queue);
    copy->state = COPY_FETCHING;
}

static struct copy *take_next(struct fetcher *fetcher)
{
    CACHE_LOCK(fetcher->cache);
    while (!fetcher->stopping && TAILQ_EMPTY(&fetcher->queue))
        pthread_cond_wait(&fetcher->queued, &fetcher->cache->lock);
    struct copy *copy = fetcher->stopping ? NULL : TAILQ_FIRST(&fetcher->queue);
    if (copy)
        dequeue(fetcher, copy);
    return copy;
}

static void *run_thread(void *argument)
{
    struct fetcher *fetcher = argument;
    prctl(PR_SET_NAME, "ismrd fetch");
    for (struct copy *copy; (copy = take_next(fetcher));)
        fill(fetcher, copy, true);
    return NULL;
}

void fetcher_queue(struct fetcher *fetcher, struct copy *copy)
{
    copy_hold(copy);
    TAILQ_INSERT_TAIL(&fetcher->queue, copy, in_queue);
    if (++fetcher->unfinished > fetcher->started && fetcher->started < FETCHING_THREADS &&
        thread_start(&fetcher->threads[fetcher->started], run_thread, fetcher) == 0)
        fetcher->started++;
    pthread_cond_signal(&fetcher->queued);
}

static void stop_threads(struct fetcher *fetcher)
{
    CACHE_LOCK(fetcher->cache);
    fetcher->stopping = true;
    for (struct copy *copy; (copy = TAILQ_FIRST(&fetcher->queue));) {
        dequeue(fetcher, copy);
        copy_unlist(copy);
        copy_drop(copy);
    }
    pthread_cond_broadcast(&fetcher->queued);
}

void fetcher_close(struct fetcher *fetcher)
{
    if (!fetcher->cache)
        return;
    stop_threads(fetcher);
    while (fetcher->started > 0)
        pthread_join(fetcher->threads[--fetcher->started], NULL);
}

/* A copy that is needed now does not wait in line behind those that are fetched ahead. */
static bool jump_queue(struct fetcher *fetcher, struct copy *copy)
{
    CACHE_LOCK(fetcher->cache);
    bool jumps = copy->state == COPY_QUEUED && fetcher->unfinished > fetcher->started;
    if (jumps)
        dequeue(fetcher, copy);
    return jumps;
}

static status too_short(const struct fetcher *fetcher, const char *name, struct error *error)
{
    return FAIL(error, ERR_CORRUPT, "%s/" SEGMENTS_FOLDER "%s is damaged: it has been truncated",
                fetcher->bucket->address.url, name);
}

status fetcher_await(struct fetcher *fetcher, struct copy *copy, uint64_t end, struct error *error)
{
    if (jump_queue(fetcher, copy))
        fill(fetcher, copy, true);
    CACHE_LOCK(fetcher->cache);
    while (copy->filled < end && (copy->state == COPY_QUEUED || copy->state == COPY_FETCHING))
        pthread_cond_wait(&fetcher->cache->changed, &fetcher->cache->lock);
    if (copy->filled >= end || (end == UNKNOWN_SIZE && copy->state == COPY_READY))
        return OK;
    if (copy->state != COPY_FAILED)
        return too_short(fetcher, copy->name, error);
    if (!copy->failure)
        return FAIL_MEMORY(error);
    *error = *copy->failure;
    return error->status;
}

static status take_in_memory(struct download *download, const uint8_t *data, size_t size,
                             struct error *error)
{
    (void)error;
    download->context = mempcpy(download->context, data, size);
    return OK;
}

status fetcher_read(struct fetcher *fetcher, const char *name, uint64_t offset, uint8_t *to,
                    size_t size, struct error *error)
{
    char key[OBJECT_KEY_BYTES];
    struct download download = {
        .start = offset, .end = offset + size, .take = take_in_memory, .context = to};
    blob_key(key, name);
    TRY(object_get(fetcher->bucket, key, &download, error));
    return download.end == offset + size ? OK : too_short(fetcher, name, error);
}
