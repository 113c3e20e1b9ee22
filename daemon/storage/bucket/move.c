/* --move-to. Only segments move, byte for byte, so the indexes need not be opened, and a rotation
 * or a prepared change stays as it is.
 *
 * DIR/storage always names a place that has every segment. A move copies and compares all of them,
 * then names the other place, and only then removes them from the first. So it can be stopped at
 * any moment, and run again in either direction. */
#include <errno.h>
#include <inttypes.h>
#include <sodium.h>

#include "common/base/bytes.h"
#include "common/base/clock.h"
#include "common/base/parallel.h"
#include "daemon/storage/blob_files.h"
#include "daemon/storage/bucket/remote.h"
#include "daemon/storage/guard.h"
#include "daemon/storage/segments.h"

#define LANES 4
#define REPORT_MS 1000
#define TRIES 3 /* of a copy that comes out different */

struct item {
    char name[BLOB_NAME_BYTES];
    uint64_t size;
};

/* The segments in one place, ordered by name. */
struct items {
    const struct blobs *blobs;
    struct folder folder; /* that is being listed */
    struct buffer list;
    uint64_t bytes;
};

static struct item *items_data(const struct items *items)
{
    return (struct item *)items->list.data;
}

static size_t items_size(const struct items *items)
{
    return items->list.size / sizeof(struct item);
}

static void items_free(struct items *items)
{
    buffer_free(&items->list);
}

static int compare_items(const void *a, const void *b)
{
    return strcmp(((const struct item *)a)->name, ((const struct item *)b)->name);
}

static status add_item(void *context, const char *word, uint64_t size, uint64_t stored,
                       struct error *error)
{
    (void)stored;
    struct items *items = context;
    struct item item = {.size = size};
    uint64_t volume, segment;
    if (!segment_parse(word, &volume, &segment))
        return OK;
    segment_name(item.name, &items->folder, volume, segment);
    items->bytes += size;
    return buffer_append(&items->list, &item, sizeof item, error);
}

static void name_folder(struct folder *folder, const uint8_t id[ID_BYTES])
{
    sodium_bin2hex(folder->name, sizeof folder->name, id, ID_BYTES);
}

static status list_memory(void *context, const uint8_t id[ID_BYTES], struct error *error)
{
    struct items *items = context;
    name_folder(&items->folder, id);
    return items->blobs->list(items->blobs, items->folder.name, add_item, items, error);
}

static status list_items(struct disk *disk, struct items *items, struct error *error)
{
    TRY(disk_list(disk, list_memory, items, error));
    if (items_size(items) > 0)
        qsort(items_data(items), items_size(items), sizeof(struct item), compare_items);
    return OK;
}

/* A map that knows its back end. */
struct mapping {
    const struct blobs *blobs;
    struct blob_map map;
};

static void mapping_free(struct mapping *mapping)
{
    if (mapping->map.data)
        mapping->blobs->unmap(&mapping->map);
}

static status map_blob(struct mapping *mapping, const char *name, struct error *error)
{
    const struct blobs *blobs = mapping->blobs;
    struct blob *blob;
    TRY(blobs->open(blobs, name, &blob, error));
    status result = blobs->map(blob, &mapping->map, error);
    blobs->close(blob);
    return result;
}

/* One segment's part in a move. */
struct pair {
    const char *name;
    struct mapping from, to;
    struct blob *written;
    bool same;
};

/* The cache keeps no copy, so that each comparison is with what the bucket sends then. */
static void pair_free(struct pair *pair)
{
    pair->to.blobs->close(pair->written);
    mapping_free(&pair->from);
    mapping_free(&pair->to);
    const struct blobs *remote =
        blobs_are_remote(pair->to.blobs) ? pair->to.blobs : pair->from.blobs;
    remote->forget(remote, pair->name);
}

static status guarded(status (*body)(void *context, struct error *error), struct pair *pair,
                      struct error *error)
{
    status result;
    return guard_run(body, pair, &result, error)
               ? result
               : FAIL(error, ERR_UNAVAILABLE, "the disk cannot read the segment %s", pair->name);
}

static status append_all(void *context, struct error *error)
{
    const struct pair *pair = context;
    return pair->to.blobs->append(pair->written, pair->from.map.data, pair->from.map.size, error);
}

static status compare_maps(void *context, struct error *error)
{
    (void)error;
    struct pair *pair = context;
    const struct blob_map *from = &pair->from.map, *to = &pair->to.map;
    pair->same = from->size == to->size && memcmp(from->data, to->data, to->size) == 0;
    return OK;
}

struct move {
    struct items from, to;
    pthread_mutex_t lock; /* guards the rest */
    uint64_t done, done_bytes, reported_ms;
    struct error *error; /* of the first failure */
};

static status copy_item(const struct move *move, const char *name, struct error *error)
{
    const struct blobs *to = move->to.blobs;
    SCOPED(pair_free) struct pair pair = {name, .from.blobs = move->from.blobs, .to.blobs = to};
    TRY(map_blob(&pair.from, name, error));
    TRY(to->create(to, name, &pair.written, error));
    TRY(guarded(append_all, &pair, error));
    return to->finish(pair.written, error);
}

static status compare_item(const struct move *move, const char *name, bool *same,
                           struct error *error)
{
    SCOPED(pair_free)
    struct pair pair = {name, .from.blobs = move->from.blobs, .to.blobs = move->to.blobs};
    TRY(map_blob(&pair.from, name, error));
    TRY(map_blob(&pair.to, name, error));
    TRY(guarded(compare_maps, &pair, error));
    *same = pair.same;
    return OK;
}

/* An empty blob holds no run, and so is as good as none. */
static status move_item(const struct move *move, const struct item *item, struct error *error)
{
    const struct item *there = items_size(&move->to) == 0
                                   ? NULL
                                   : bsearch(item, items_data(&move->to), items_size(&move->to),
                                             sizeof *item, compare_items);
    bool same = item->size == 0;
    if (!same && there && there->size == item->size)
        TRY(compare_item(move, item->name, &same, error));
    for (unsigned tries = 0; !same; tries++) {
        if (tries == TRIES)
            return FAIL(error, ERR_UNAVAILABLE, "the copy of the segment %s in %s reads back wrong",
                        item->name, move->to.blobs->place);
        TRY(copy_item(move, item->name, error));
        TRY(compare_item(move, item->name, &same, error));
    }
    return OK;
}

static void report(struct move *move)
{
    move->reported_ms = clock_ms();
    printf("%" PRIu64 " of %zu segments are copied and checked: %" PRIu64 " of %" PRIu64 " MiB\n",
           move->done, items_size(&move->from), divide_up(move->done_bytes, MIB),
           divide_up(move->from.bytes, MIB));
    fflush(stdout);
}

static void run_lane(void *context, unsigned worker, size_t index)
{
    (void)worker;
    struct move *move = context;
    const struct item *item = &items_data(&move->from)[index];
    struct error error;
    pthread_mutex_lock(&move->lock);
    bool has_failed = move->error->status != OK;
    pthread_mutex_unlock(&move->lock);
    if (has_failed)
        return;
    status result = move_item(move, item, &error);
    pthread_mutex_lock(&move->lock);
    if (result == OK) {
        move->done++;
        move->done_bytes += item->size;
    } else if (move->error->status == OK) {
        *move->error = error;
    }
    if (clock_ms() >= move->reported_ms + REPORT_MS || move->done == items_size(&move->from))
        report(move);
    pthread_mutex_unlock(&move->lock);
}

static void move_free(struct move *move)
{
    items_free(&move->from);
    items_free(&move->to);
}

static status copy_all(struct disk *disk, const struct blobs *from, const struct blobs *to,
                       struct error *error)
{
    SCOPED(move_free)
    struct move move = {
        .from.blobs = from, .to.blobs = to, .lock = PTHREAD_MUTEX_INITIALIZER, .error = error};
    TRY(list_items(disk, &move.from, error));
    TRY(list_items(disk, &move.to, error));
    report(&move);
    error->status = OK;
    parallel_for(LANES, items_size(&move.from), run_lane, &move);
    TRY(error->status);
    /* A file that an earlier move wrote may compare equal, and yet not be durable. */
    if (!blobs_are_remote(to) && syncfs(disk->lock) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot sync %s", to->place);
    return OK;
}

static status empty_memory(void *context, const uint8_t id[ID_BYTES], struct error *error)
{
    const struct blobs *blobs = context;
    SCOPED(items_free) struct items items = {.blobs = blobs};
    TRY(list_memory(&items, id, error));
    for (size_t i = 0; i < items_size(&items); i++)
        TRY(blobs->remove(blobs, items_data(&items)[i].name, error));
    return blobs->sync_removals(blobs, items.folder.name, error);
}

static status place(struct disk *disk, const char *directory, enum placement placement,
                    struct error *error)
{
    status result;
    unsigned tries = 0;
    do
        result = placement_save(directory, placement, disk->blobs.place, error);
    while (reserve_rescues(&disk->reserve, result, error, &tries));
    if (result == OK)
        disk->placement = placement;
    return result;
}

static status move_segments(struct disk *disk, const char *directory, bool to_bucket,
                            struct error *error)
{
    struct blobs files = blob_files(disk->memories);
    struct blobs *from = to_bucket ? &files : &disk->blobs, *to = to_bucket ? &disk->blobs : &files;
    enum placement before = to_bucket ? MOVING_WHOLE_ON_DISK : MOVING_WHOLE_IN_BUCKET;
    enum placement after = to_bucket ? MOVING_WHOLE_IN_BUCKET : MOVING_WHOLE_ON_DISK;
    if (disk->placement != after) {
        TRY(place(disk, directory, before, error));
        TRY(copy_all(disk, from, to, error));
        TRY(claim_renew(&disk->remote->claim, error));
        TRY(place(disk, directory, after, error));
    }
    TRY(disk_list(disk, empty_memory, from, error));
    if (!to_bucket)
        TRY(claim_give_up(&disk->remote->claim, error));
    return place(disk, directory, to_bucket ? PLACED_IN_BUCKET : PLACED_ON_DISK, error);
}

static void close_disk(struct disk **disk)
{
    disk_close(*disk);
}

status disk_move(const struct options *options, struct error *error)
{
    static struct counters counters;
    char path[PATH_MAX];
    TRY(path_format(path, error, "%s/format", options->data));
    if (access(path, F_OK) != 0)
        return FAIL_ERRNO(error, ERR_INVALID, "%s is no daemon's directory: cannot find %s",
                          options->data, path);
    SCOPED(close_disk) struct disk *disk = NULL;
    SCOPED(identity_wipe) struct identity identity = {0};
    TRY(disk_open(&disk, options, &counters, &identity, error));
    bool to_bucket = options->move == MOVE_TO_BUCKET;
    if (disk->placement != (to_bucket ? PLACED_IN_BUCKET : PLACED_ON_DISK)) {
        TRY(disk_claim(disk, options, identity.key, error));
        if (move_segments(disk, options->data, to_bucket, error) != OK)
            return FAIL(error, ERR_UNAVAILABLE, "%s. Nothing is lost; run the move again",
                        error->message);
    }
    if (to_bucket)
        printf("the segments are in %s; start the daemon with that as --storage\n",
               disk->blobs.place);
    else
        printf("the segments are in %s; start the daemon without --storage\n", disk->memories);
    return OK;
}
