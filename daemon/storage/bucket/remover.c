#include "daemon/storage/bucket/remover.h"

#include <sys/prctl.h>

#include "common/base/thread.h"
#include "daemon/base/log.h"
#include "daemon/storage/bucket/fetcher.h"
#include "daemon/storage/bucket/waiting.h"

/* A batch costs three requests with its renewal, so it waits for this long or this many blobs. */
#define LINGER_MS 3000
#define FULL_BATCH 64
#define RETRY_MS 5000

static size_t count_names(const struct buffer *names)
{
    return names->size / BLOB_NAME_BYTES;
}

static char *name_at(const struct buffer *names, size_t index)
{
    return (char *)names->data + index * BLOB_NAME_BYTES;
}

/* Every name is in the folder NULL. */
static bool is_in(const char *name, const char *folder)
{
    return !folder || (strncmp(name, folder, strlen(folder)) == 0 && name[strlen(folder)] == '/');
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(a, b);
}

/* Copies the folder's names, each of them once. */
static status gather(struct buffer *names, const char *folder, struct buffer *batch,
                     struct error *error)
{
    if (names->size > 0)
        qsort(names->data, count_names(names), BLOB_NAME_BYTES, compare_names);
    for (size_t i = 0; i < count_names(names); i++)
        if (is_in(name_at(names, i), folder) &&
            (i == 0 || strcmp(name_at(names, i), name_at(names, i - 1)) != 0))
            TRY(buffer_append(batch, name_at(names, i), BLOB_NAME_BYTES, error));
    return OK;
}

/* Takes the folder's names out of the first `count`. */
static void strike(struct buffer *names, size_t count, const char *folder)
{
    size_t kept = 0;
    for (size_t i = 0; i < count_names(names); i++)
        if (i >= count || !is_in(name_at(names, i), folder))
            memmove(name_at(names, kept++), name_at(names, i), BLOB_NAME_BYTES);
    names->size = kept * BLOB_NAME_BYTES;
    if (kept == 0)
        buffer_free(names);
}

static status delete_batch(struct remover *remover, const struct buffer *batch, struct error *error)
{
    TRY(claim_renew(remover->claim, error));
    TRY(objects_delete(remover->claim->bucket, SEGMENTS_FOLDER, name_at(batch, 0),
                       count_names(batch), error));
    /* A reader that was late may have fetched one again while it waited. */
    for (size_t i = 0; i < count_names(batch); i++)
        cache_forget(remover->cache, name_at(batch, i));
    remover->cache->counters->removals += count_names(batch);
    return OK;
}

static bool has_any(const struct buffer *names, const char *folder)
{
    for (size_t i = 0; i < count_names(names); i++)
        if (is_in(name_at(names, i), folder))
            return true;
    return false;
}

/* It needs the lock, and lets go of it meanwhile. */
static status delete_folder(struct remover *remover, const char *folder, struct error *error)
{
    while (remover->busy && has_any(&remover->names, folder))
        wait_briefly(&remover->changed, &remover->lock);
    if (!has_any(&remover->names, folder))
        return OK;
    SCOPED(buffer_free) struct buffer batch = {0};
    size_t count = count_names(&remover->names);
    TRY(gather(&remover->names, folder, &batch, error));
    remover->busy = true;
    pthread_mutex_unlock(&remover->lock);
    status result = delete_batch(remover, &batch, error);
    pthread_mutex_lock(&remover->lock);
    remover->busy = false;
    if (result == OK)
        strike(&remover->names, count, folder);
    pthread_cond_broadcast(&remover->changed);
    return result;
}

static void delete_all(struct remover *remover)
{
    struct error error;
    bool fails = delete_folder(remover, NULL, &error) != OK;
    if (fails && !remover->failing)
        log_line("%s; segments that are no longer needed will be deleted later", error.message);
    remover->failing = fails;
    remover->due_ms = clock_ms() + (fails ? RETRY_MS : LINGER_MS);
}

static void *run_thread(void *argument)
{
    struct remover *remover = argument;
    prctl(PR_SET_NAME, "ismrd remove");
    pthread_mutex_lock(&remover->lock);
    while (!remover->stopping) {
        size_t count = count_names(&remover->names);
        if (count == 0)
            pthread_cond_wait(&remover->changed, &remover->lock);
        else if (clock_ms() < remover->due_ms && (count < FULL_BATCH || remover->failing))
            wait_until(&remover->changed, &remover->lock, remover->due_ms);
        else
            delete_all(remover);
    }
    delete_all(remover);
    pthread_mutex_unlock(&remover->lock);
    return NULL;
}

status remover_open(struct remover *remover, struct claim *claim, struct cache *cache,
                    struct error *error)
{
    *remover = (struct remover){.claim = claim,
                                .cache = cache,
                                .lock = PTHREAD_MUTEX_INITIALIZER,
                                .changed = PTHREAD_COND_INITIALIZER};
    remover->started = thread_start(&remover->thread, run_thread, remover) == 0;
    return remover->started ? OK : FAIL(error, ERR_UNAVAILABLE, "cannot start a thread");
}

void remover_close(struct remover *remover)
{
    if (!remover->started)
        return;
    pthread_mutex_lock(&remover->lock);
    remover->stopping = true;
    pthread_cond_broadcast(&remover->changed);
    pthread_mutex_unlock(&remover->lock);
    pthread_join(remover->thread, NULL);
    buffer_free(&remover->names);
}

status remover_add(struct remover *remover, const char *name, struct error *error)
{
    char padded[BLOB_NAME_BYTES] = "";
    snprintf(padded, sizeof padded, "%s", name);
    pthread_mutex_lock(&remover->lock);
    if (remover->names.size == 0)
        remover->due_ms = clock_ms() + LINGER_MS;
    status result = buffer_append(&remover->names, padded, sizeof padded, error);
    pthread_cond_broadcast(&remover->changed);
    pthread_mutex_unlock(&remover->lock);
    return result;
}

status remover_sync(struct remover *remover, const char *folder, struct error *error)
{
    pthread_mutex_lock(&remover->lock);
    status result = delete_folder(remover, folder, error);
    pthread_mutex_unlock(&remover->lock);
    return result;
}
