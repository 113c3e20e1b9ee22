#include "daemon/storage/bucket/cache.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>

#include "common/base/bytes.h"
#include "daemon/storage/bucket/waiting.h"
#include "daemon/storage/files.h"

/* Each copy may be mapped, and Linux by default allows a process 65,530 maps. */
#define MOST_COPIES 50000
#define CHAINS 16384
#define BLOCK_BYTES (4 * KIB)

static void path_of(const struct copy *copy, char path[PATH_MAX])
{
    snprintf(path, PATH_MAX, "%.*s/%" PRIu64, PATH_MAX - 32, copy->cache->path, copy->serial);
}

/* Only what a cache would have made is removed, in case the directory has another use too. */
static status remove_stale(void *context, const char *path, const char *name, struct error *error)
{
    (void)context;
    return name[strspn(name, "0123456789")] == '\0' ? files_remove(path, error) : OK;
}

status cache_open(struct cache *cache, const char *directory, uint64_t limit,
                  struct counters *counters, struct error *error)
{
    *cache = (struct cache){.limit = limit,
                            .counters = counters,
                            .lock = PTHREAD_MUTEX_INITIALIZER,
                            .changed = PTHREAD_COND_INITIALIZER,
                            .chains = calloc(CHAINS, sizeof *cache->chains),
                            .idle = TAILQ_HEAD_INITIALIZER(cache->idle),
                            .doomed = TAILQ_HEAD_INITIALIZER(cache->doomed),
                            .stuck = TAILQ_HEAD_INITIALIZER(cache->stuck)};
    if (!cache->chains)
        return FAIL_MEMORY(error);
    TRY(path_format(cache->path, error, "%s/cache", directory));
    TRY(directory_make(cache->path, error));
    return files_list(cache->path, remove_stale, NULL, error);
}

void cache_close(struct cache *cache)
{
    while (cache->chains && cache_evict(cache))
        continue;
    for (struct copy *copy = TAILQ_FIRST(&cache->stuck), *next; copy; copy = next) {
        next = TAILQ_NEXT(copy, in_idle);
        free(copy);
    }
    TAILQ_INIT(&cache->stuck);
    free(cache->chains);
    cache->chains = NULL;
}

struct cache *cache_lock(struct cache *cache)
{
    pthread_mutex_lock(&cache->lock);
    return cache;
}

static status remove_file(const struct copy *copy, struct error *error)
{
    char path[PATH_MAX];
    path_of(copy, path);
    return files_remove(path, error);
}

static void destroy(struct copy *copy)
{
    struct cache *cache = copy->cache;
    struct error ignored;
    if (copy->map)
        munmap((void *)copy->map, copy->end);
    free(copy->failure);
    if (remove_file(copy, &ignored) == OK) {
        free(copy);
        return;
    }
    pthread_mutex_lock(&cache->lock);
    TAILQ_INSERT_TAIL(&cache->stuck, copy, in_idle);
    pthread_mutex_unlock(&cache->lock);
}

/* Removing a large file is slow, so that is done without the lock. */
void cache_unlock(struct cache **locked)
{
    struct cache *cache = *locked;
    while ((cache->bytes > cache->limit || cache->count > MOST_COPIES) &&
           !TAILQ_EMPTY(&cache->idle))
        copy_unlist(TAILQ_FIRST(&cache->idle));
    struct copy *doomed = TAILQ_FIRST(&cache->doomed);
    TAILQ_INIT(&cache->doomed);
    cache->counters->cache_bytes = cache->bytes;
    pthread_mutex_unlock(&cache->lock);
    for (struct copy *next; doomed; doomed = next) {
        next = TAILQ_NEXT(doomed, in_idle);
        destroy(doomed);
    }
}

static struct chain *chain_of(const struct cache *cache, const char *name)
{
    uint32_t hash = 0;
    for (; *name; name++)
        hash = (hash + (uint8_t)*name) * UINT32_C(2654435761);
    return &cache->chains[(hash >> 16) % CHAINS];
}

struct copy *cache_next(const struct cache *cache, const char *name, struct copy *previous)
{
    struct copy *copy =
        previous ? LIST_NEXT(previous, in_chain) : LIST_FIRST(chain_of(cache, name));
    while (copy && strcmp(copy->name, name) != 0)
        copy = LIST_NEXT(copy, in_chain);
    return copy;
}

struct copy *cache_add(struct cache *cache, const char *name, enum copy_state state, uint64_t start,
                       uint64_t end)
{
    struct copy *copy = malloc(sizeof *copy);
    if (!copy)
        return NULL;
    *copy = (struct copy){.cache = cache,
                          .serial = ++cache->last_serial,
                          .start = start,
                          .state = state,
                          .end = end,
                          .filled = start,
                          .blob_size = UINT64_MAX,
                          .users = 1,
                          .listed = true};
    snprintf(copy->name, sizeof copy->name, "%s", name);
    LIST_INSERT_HEAD(chain_of(cache, name), copy, in_chain);
    cache->count++;
    return copy;
}

bool cache_has_room(const struct cache *cache, uint64_t bytes)
{
    return cache->bytes - cache->idle_bytes + cache->guessed_bytes + bytes <= cache->limit;
}

bool copy_is_whole(const struct copy *copy)
{
    return copy->start == 0 && copy->end == copy->blob_size;
}

struct copy *copy_hold(struct copy *copy)
{
    if (copy->users++ == 0) {
        TAILQ_REMOVE(&copy->cache->idle, copy, in_idle);
        copy->cache->idle_bytes -= copy->charged;
    }
    return copy;
}

void copy_drop(struct copy *copy)
{
    if (!copy || --copy->users > 0)
        return;
    struct cache *cache = copy->cache;
    if (copy->listed) {
        TAILQ_INSERT_TAIL(&cache->idle, copy, in_idle);
        cache->idle_bytes += copy->charged;
    } else {
        TAILQ_INSERT_TAIL(&cache->doomed, copy, in_idle);
        cache->bytes -= copy->charged;
        cache->count--;
        copy_guess(copy, 0);
    }
}

void copy_guess(struct copy *copy, uint64_t bytes)
{
    copy->cache->guessed_bytes += bytes - copy->guess;
    copy->guess = bytes;
}

void copy_charge(struct copy *copy, uint64_t bytes)
{
    copy_guess(copy, 0);
    copy->cache->bytes -= copy->charged;
    copy->charged = divide_up(bytes, BLOCK_BYTES) * BLOCK_BYTES;
    copy->cache->bytes += copy->charged;
}

void copy_unlist(struct copy *copy)
{
    if (!copy->listed)
        return;
    copy_hold(copy);
    LIST_REMOVE(copy, in_chain);
    copy->listed = false;
    copy_drop(copy);
}

bool cache_forget(struct cache *cache, const char *name)
{
    CACHE_LOCK(cache);
    bool found = false;
    for (struct copy *copy = cache_next(cache, name, NULL), *next; copy; copy = next) {
        next = cache_next(cache, name, copy);
        if (copy->state == COPY_WRITING)
            continue;
        copy_unlist(copy);
        found = true;
    }
    return found;
}

status cache_list(struct cache *cache, struct buffer *names, struct error *error)
{
    CACHE_LOCK(cache);
    const struct copy *copy;
    for (size_t i = 0; i < CHAINS; i++)
        LIST_FOREACH (copy, &cache->chains[i], in_chain)
            if (copy->state == COPY_READY && copy_is_whole(copy))
                TRY(buffer_append(names, copy->name, sizeof copy->name, error));
    return OK;
}

bool cache_evict(struct cache *cache)
{
    CACHE_LOCK(cache);
    struct copy *oldest = TAILQ_FIRST(&cache->idle);
    if (oldest)
        copy_unlist(oldest);
    return oldest;
}

static status remove_stuck(struct cache *cache, struct error *error)
{
    CACHE_LOCK(cache);
    for (struct copy *copy = TAILQ_FIRST(&cache->stuck), *next; copy; copy = next) {
        next = TAILQ_NEXT(copy, in_idle);
        TRY(remove_file(copy, error));
        TAILQ_REMOVE(&cache->stuck, copy, in_idle);
        free(copy);
    }
    return OK;
}

status cache_sync(struct cache *cache, struct error *error)
{
    TRY(remove_stuck(cache, error));
    return files_sync_directory(cache->path, error);
}

/* Waits for the end of an upload, if there is any, and says whether there was. */
static bool outwait_upload(struct cache *cache)
{
    CACHE_LOCK(cache);
    unsigned uploads = cache->uploads;
    while (uploads > 0 && cache->uploads >= uploads && TAILQ_EMPTY(&cache->idle))
        wait_briefly(&cache->changed, &cache->lock);
    return uploads > 0;
}

static bool frees_space(struct cache *cache, status result, const struct error *error)
{
    return result != OK && is_disk_full(error) && (cache_evict(cache) || outwait_upload(cache));
}

static status create_file(struct copy_file *file, struct error *error)
{
    file->fd = open(file->path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    return file->fd >= 0 ? OK : FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot create %s", file->path);
}

status copy_create_file(const struct copy *copy, struct copy_file *file, struct error *error)
{
    status result;
    path_of(copy, file->path);
    do
        result = create_file(file, error);
    while (frees_space(copy->cache, result, error));
    if (result == OK || error->system != ENOENT)
        return result;
    TRY(directory_make(copy->cache->path, error)); /* an operator may have cleared it away */
    return create_file(file, error);
}

status copy_write(const struct copy *copy, const struct copy_file *file, uint64_t offset,
                  const uint8_t *data, size_t size, struct error *error)
{
    status result;
    do
        result = files_write_at(file->fd, file->path, offset - copy->start, data, size, error);
    while (frees_space(copy->cache, result, error));
    return result;
}

static void close_file(struct copy_file *file)
{
    close_fd(&file->fd);
}

static status open_file(const struct copy *copy, struct copy_file *file, struct error *error)
{
    path_of(copy, file->path);
    file->fd = open(file->path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    return file->fd >= 0 ? OK : FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot open %s", file->path);
}

status copy_read(const struct copy *copy, uint64_t offset, uint8_t *to, size_t size,
                 struct error *error)
{
    SCOPED(close_file) struct copy_file file;
    TRY(open_file(copy, &file, error));
    if (files_read_at(file.fd, file.path, offset - copy->start, to, size, error) != OK)
        return error->status = ERR_UNAVAILABLE;
    return OK;
}

/* Gives the copy's map. If it has none, `data` becomes that. */
static const uint8_t *settle_map(struct copy *copy, const uint8_t *data)
{
    CACHE_LOCK(copy->cache);
    if (!copy->map)
        copy->map = data;
    return copy->map;
}

status copy_map(struct copy *copy, struct blob_map *map, struct error *error)
{
    const uint8_t *data = settle_map(copy, NULL);
    if (!data) {
        SCOPED(close_file) struct copy_file file;
        TRY(open_file(copy, &file, error));
        if (lseek(file.fd, 0, SEEK_END) != (off_t)copy->end)
            return FAIL(error, ERR_UNAVAILABLE, "%s has been truncated", file.path);
        void *fresh = mmap(NULL, copy->end, PROT_READ, MAP_SHARED, file.fd, 0);
        if (fresh == MAP_FAILED)
            return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot map %s", file.path);
        if ((data = settle_map(copy, fresh)) != fresh)
            munmap(fresh, copy->end);
    }
    *map = (struct blob_map){.data = data, .size = copy->end, .note = &copy->note, .holder = copy};
    return OK;
}
