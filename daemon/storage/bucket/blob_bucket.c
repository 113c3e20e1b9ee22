/* A blob is written to the cache, and uploaded in one request when it is finished. A read that
 * finds no copy fetches just its piece, until the pieces add up to enough that the whole blob is
 * likely to be wanted. */
#include "daemon/storage/bucket/blob_bucket.h"

#include "common/base/bytes.h"
#include "daemon/storage/storage.h"

/* A blob is fetched whole once its pieces would pass one part in this many, or are so many. A
 * reader who then takes as much again is likely to go on into the next blobs. */
#define STREAMING_SHARE 4
#define MOST_PIECES 32
#define LARGEST_GUESS (8 * MIB) /* of a piece that is longer than what was asked for */
#define MOST_AHEAD 4

struct blob {
    struct remote *remote;
    char name[BLOB_NAME_BYTES];
    struct copy *copy;                 /* the one that it writes or has last read; held */
    uint64_t wanted_start, wanted_end; /* what its reader expects */
    struct copy_file *file;            /* NULL unless it is being written */
};

static status open_blob(const struct blobs *blobs, const char *name, struct blob **blob,
                        struct error *error)
{
    if (!(*blob = malloc(sizeof **blob)))
        return FAIL_MEMORY(error);
    **blob = (struct blob){.remote = blobs->state};
    memcpy((*blob)->name, name, strnlen(name, BLOB_NAME_BYTES - 1));
    return OK;
}

static void close_file(struct blob *blob)
{
    if (blob->file)
        close_fd(&blob->file->fd);
    free(blob->file);
    blob->file = NULL;
}

/* Lets go of the blob's copy. With `unlists`, nobody will find it again. */
static void let_go(struct blob *blob, bool unlists)
{
    CACHE_LOCK(&blob->remote->cache);
    if (blob->copy && unlists)
        copy_unlist(blob->copy);
    copy_drop(blob->copy);
    blob->copy = NULL;
}

static void close_blob(struct blob *blob)
{
    if (!blob)
        return;
    let_go(blob, blob->file);
    close_file(blob);
    free(blob);
}

static status begin_writing(struct blob *blob, struct error *error)
{
    struct cache *cache = &blob->remote->cache;
    if (!(blob->file = malloc(sizeof *blob->file)))
        return FAIL_MEMORY(error);
    blob->file->fd = -1;
    CACHE_LOCK(cache);
    for (struct copy *earlier; (earlier = cache_next(cache, blob->name, NULL));)
        copy_unlist(earlier);
    blob->copy = cache_add(cache, blob->name, COPY_WRITING, 0, UNKNOWN_SIZE);
    return blob->copy ? OK : FAIL_MEMORY(error);
}

static status create(const struct blobs *blobs, const char *name, struct blob **created,
                     struct error *error)
{
    struct blob *blob;
    TRY(open_blob(blobs, name, &blob, error));
    status result = begin_writing(blob, error);
    if (result == OK)
        result = copy_create_file(blob->copy, blob->file, error);
    if (result == OK)
        *created = blob;
    else
        close_blob(blob);
    return result;
}

static status append(struct blob *blob, const uint8_t *data, size_t size, struct error *error)
{
    struct copy *copy = blob->copy;
    TRY(copy_write(copy, blob->file, copy->filled, data, size, error));
    CACHE_LOCK(copy->cache);
    copy->filled += size;
    copy_charge(copy, copy->filled);
    return OK;
}

/* A request must give its length and its checksum first, so nothing can be sent yet. */
static status flush(struct blob *blob, uint64_t size, struct error *error)
{
    (void)blob, (void)size, (void)error;
    return OK;
}

static void begin_upload(struct cache *cache)
{
    CACHE_LOCK(cache);
    cache->uploads++;
}

/* The copy is dropped at once, since a writer on a full disk may be waiting for its space. */
static void end_upload(struct blob *blob, status result)
{
    struct copy *copy = blob->copy;
    CACHE_LOCK(copy->cache);
    copy->cache->uploads--;
    pthread_cond_broadcast(&copy->cache->changed);
    if (result != OK)
        return;
    copy->state = COPY_READY;
    copy->end = copy->blob_size = copy->filled;
    copy_drop(copy);
    blob->copy = NULL;
}

static status finish(struct blob *blob, struct error *error)
{
    char key[OBJECT_KEY_BYTES];
    struct body body = {.fd = blob->file->fd, .path = blob->file->path, .size = blob->copy->filled};
    blob_key(key, blob->name);
    begin_upload(&blob->remote->cache);
    status result = object_put(&blob->remote->bucket, key, &body, error);
    if (result == OK)
        close_file(blob);
    end_upload(blob, result);
    return result;
}

/* The functions from here to `choose` need the cache's lock. */

/* A worker's --segment-size need not be its daemon's, so what has been seen counts for more. */
static uint64_t likely_size(const struct remote *remote)
{
    return remote->fetcher.largest > 0 ? remote->fetcher.largest : remote->segment_bytes;
}

/* What the cache has of a blob. */
struct holdings {
    struct copy *whole;
    struct copy *best; /* of those that have the bytes in question, or know that there are none */
    uint64_t pieces, piece_bytes;
    uint64_t size; /* of the blob, or a guess */
};

static struct holdings look_up(const struct blob *blob, uint64_t start, uint64_t end)
{
    const struct cache *cache = &blob->remote->cache;
    struct holdings found = {.size = likely_size(blob->remote)};
    for (struct copy *copy = NULL; (copy = cache_next(cache, blob->name, copy));) {
        if (copy_is_whole(copy)) {
            found.whole = copy;
        } else {
            found.pieces++;
            found.piece_bytes += copy->end - copy->start;
        }
        if (copy->blob_size != UNKNOWN_SIZE)
            found.size = copy->blob_size;
        if (copy->start <= start && (end <= copy->end || copy->end == copy->blob_size) &&
            (!found.best || (copy->filled >= end && found.best->filled < end)))
            found.best = copy;
    }
    if (found.whole && found.whole->filled >= end)
        found.best = found.whole;
    return found;
}

/* Gives the copy held, or NULL if memory ran out. */
static struct copy *fetch_whole(struct blob *blob, uint64_t size, bool is_ahead)
{
    struct remote *remote = blob->remote;
    struct copy *copy = cache_add(&remote->cache, blob->name, COPY_QUEUED, 0, UNKNOWN_SIZE);
    if (!copy)
        return NULL;
    copy->is_ahead = is_ahead;
    copy->until_next = is_ahead ? 1 : max64(size / STREAMING_SHARE, 1);
    copy_guess(copy, size);
    fetcher_queue(&remote->fetcher, copy);
    return copy;
}

/* A reader that has not said what it expects, and goes on from its last piece, gets a longer one.
 */
static uint64_t piece_end(const struct blob *blob, uint64_t start, uint64_t end)
{
    const struct copy *last = blob->copy;
    if (start >= blob->wanted_start && end <= blob->wanted_end)
        return blob->wanted_end;
    if (!last || copy_is_whole(last) || start < last->start || start > 2 * last->end - last->start)
        return end;
    return max64(end, start + min64(2 * (last->end - last->start), LARGEST_GUESS));
}

/* Makes the blob hold a copy that will have these bytes. True if it is a new piece, which the
 * caller must fill. */
static bool choose(struct blob *blob, uint64_t start, uint64_t end)
{
    struct cache *cache = &blob->remote->cache;
    CACHE_LOCK(cache);
    struct holdings found = look_up(blob, start, end);
    struct copy *chosen = found.best ? copy_hold(found.best) : NULL;
    end = piece_end(blob, start, end);
    copy_drop(blob->copy);
    bool streams =
        found.pieces >= MOST_PIECES ||
        (found.pieces > 0 && found.piece_bytes + (end - start) > found.size / STREAMING_SHARE);
    if (!chosen && streams && cache_has_room(cache, found.size))
        chosen = fetch_whole(blob, found.size, false);
    bool is_new = !chosen && (chosen = cache_add(cache, blob->name, COPY_FETCHING, start, end));
    if (is_new)
        copy_charge(chosen, end - start);
    blob->copy = chosen;
    return is_new;
}

/* A segment may be missing because a copy of this daemon has taken the prefix over, and moved the
 * runs. That is no damage. */
static status blame(struct remote *remote, status result, struct error *error)
{
    if (result == ERR_CORRUPT && remote->has_claim)
        TRY(claim_check(&remote->claim, error));
    return result;
}

static bool is_local_failure(status result, const struct error *error)
{
    return result == ERR_UNAVAILABLE && error->detail != DETAIL_BUCKET;
}

static bool is_being_written(const struct blob *blob)
{
    CACHE_LOCK(&blob->remote->cache);
    return blob->copy && blob->copy->state == COPY_WRITING;
}

static status read_copy(struct blob *blob, uint64_t offset, uint8_t *to, size_t size,
                        struct error *error)
{
    struct fetcher *fetcher = &blob->remote->fetcher;
    if (choose(blob, offset, offset + size))
        fetcher_fill(fetcher, blob->copy);
    if (!blob->copy)
        return FAIL_MEMORY(error);
    TRY(fetcher_await(fetcher, blob->copy, offset + size, error));
    return copy_read(blob->copy, offset, to, size, error);
}

/* A read needs no disk: if the cache is full or faulty, it goes straight to the bucket. */
static status read_blob(struct blob *blob, uint64_t offset, uint8_t *to, size_t size,
                        struct error *error)
{
    status result = size == 0 ? OK : read_copy(blob, offset, to, size, error);
    if (is_local_failure(result, error) && !is_being_written(blob)) {
        let_go(blob, true);
        result = fetcher_read(&blob->remote->fetcher, blob->name, offset, to, size, error);
    }
    return blame(blob->remote, result, error);
}

/* Blobs that are fetched ahead must leave as many again in the cache, or each would push out one
 * that has yet to be read. */
static unsigned expect(struct blob *blob, uint64_t offset, uint64_t size)
{
    struct remote *remote = blob->remote;
    blob->wanted_start = offset;
    blob->wanted_end = offset + size;
    CACHE_LOCK(&remote->cache);
    struct copy *whole = look_up(blob, offset, offset + size).whole;
    if (!whole || whole->until_next == 0 || (whole->until_next -= min64(whole->until_next, size)))
        return 0;
    uint64_t fit = remote->cache.limit / likely_size(remote);
    return (unsigned)min64(whole->is_ahead ? MOST_AHEAD : 1, fit > 0 ? (fit - 1) / 2 : 0);
}

static void prefetch(struct blob *blob, uint64_t offset, uint64_t size)
{
    CACHE_LOCK(&blob->remote->cache);
    struct holdings found = look_up(blob, offset, offset + size);
    found.size = max64(found.size, offset + size);
    if (found.whole)
        copy_drop(copy_hold(found.whole)); /* so that it counts as used just now */
    else if (cache_has_room(&blob->remote->cache, found.size))
        copy_drop(fetch_whole(blob, found.size, true));
}

static void choose_whole(struct blob *blob)
{
    CACHE_LOCK(&blob->remote->cache);
    struct holdings found = look_up(blob, 0, UNKNOWN_SIZE);
    struct copy *chosen =
        found.whole ? copy_hold(found.whole) : fetch_whole(blob, found.size, false);
    copy_drop(blob->copy);
    blob->copy = chosen;
}

static status map_copy(struct blob *blob, struct blob_map *out, struct error *error)
{
    choose_whole(blob);
    if (!blob->copy)
        return FAIL_MEMORY(error);
    if (is_being_written(blob))
        return FAIL(error, ERR_UNAVAILABLE, "the segment %s is still being written", blob->name);
    TRY(fetcher_await(&blob->remote->fetcher, blob->copy, UNKNOWN_SIZE, error));
    if (blob->copy->end == 0)
        return FAIL(error, ERR_CORRUPT, "the segment %s is damaged: it is empty", blob->name);
    if (copy_map(blob->copy, out, error) != OK) {
        let_go(blob, true);
        return error->status;
    }
    blob->copy = NULL; /* the map has taken over the hold */
    return OK;
}

/* The second try is for a copy whose file has been lost. */
static status map(struct blob *blob, struct blob_map *out, struct error *error)
{
    status result = map_copy(blob, out, error);
    if (is_local_failure(result, error) && !blob->copy)
        result = map_copy(blob, out, error);
    return blame(blob->remote, result, error);
}

static void unmap(struct blob_map *mapped)
{
    struct copy *copy = mapped->holder;
    CACHE_LOCK(copy->cache);
    copy_drop(copy);
    *mapped = (struct blob_map){0};
}

static bool forget(const struct blobs *blobs, const char *name)
{
    return cache_forget(&((struct remote *)blobs->state)->cache, name);
}

static status remove_blob(const struct blobs *blobs, const char *name, struct error *error)
{
    struct remote *remote = blobs->state;
    forget(blobs, name);
    return remote->has_claim ? remover_add(&remote->remover, name, error) : OK;
}

static status sync_removals(const struct blobs *blobs, const char *folder, struct error *error)
{
    struct remote *remote = blobs->state;
    if (remote->has_claim)
        TRY(remover_sync(&remote->remover, folder, error));
    return cache_sync(&remote->cache, error);
}

static status list(const struct blobs *blobs, const char *folder, blob_visitor *visit,
                   void *context, struct error *error)
{
    char key[OBJECT_KEY_BYTES];
    snprintf(key, sizeof key, SEGMENTS_FOLDER "%s/", folder);
    return objects_list(&((struct remote *)blobs->state)->bucket, key, visit, context, error);
}

static status list_copies(const struct blobs *blobs, struct buffer *names, struct error *error)
{
    return cache_list(&((struct remote *)blobs->state)->cache, names, error);
}

struct blobs blob_bucket(struct remote *remote)
{
    return (struct blobs){.create = create,
                          .append = append,
                          .flush = flush,
                          .finish = finish,
                          .open = open_blob,
                          .read = read_blob,
                          .prefetch = prefetch,
                          .map = map,
                          .unmap = unmap,
                          .close = close_blob,
                          .remove = remove_blob,
                          .sync_removals = sync_removals,
                          .list = list,
                          .forget = forget,
                          .list_copies = list_copies,
                          .expect = expect,
                          .cache_bytes = remote->cache.limit,
                          .place = remote->bucket.address.url,
                          .state = remote};
}
