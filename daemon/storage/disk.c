#include "daemon/storage/disk.h"

#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <stdio.h>
#include <sys/file.h>

#include "common/base/scope.h"
#include "daemon/storage/blob_files.h"
#include "daemon/storage/bucket/blob_bucket.h"
#include "daemon/storage/files.h"
#include "daemon/storage/record_file.h"

/* The reserve has room for this many segments: for a rewrite, a removal and the index. */
#define RESERVED_SEGMENTS 3
/* SQLite takes paths of 512 bytes, and an index lies some way below the directory. */
#define MAX_DATA_PATH 384
#define FORMAT_PREFIX "ismrd "

static status take_lock(const char *directory, int *lock, struct error *error)
{
    char path[PATH_MAX];
    TRY(path_format(path, error, "%s/lock", directory));
    if ((*lock = open(path, O_RDWR | O_CREAT | O_NONBLOCK | O_CLOEXEC, 0600)) < 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot open %s", path);
    if (flock(*lock, LOCK_EX | LOCK_NB) == 0)
        return OK;
    if (errno == EWOULDBLOCK)
        return FAIL(error, ERR_UNAVAILABLE,
                    "%s is in use by another ismrd; stop that one, or give another --data",
                    directory);
    return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot lock %s", path);
}

/* ERR_NOT_FOUND if the directory has not been set up. */
static status read_format(const char *path, unsigned long *found, struct error *error)
{
    SCOPED(buffer_free) struct buffer content = {0};
    TRY(files_check(path, error));
    TRY(file_read(path, 4 * KIB, &content, error));
    TRY(buffer_append(&content, "", 1, error));
    const char *text = (const char *)content.data;
    size_t prefix = strlen(FORMAT_PREFIX);
    unsigned long format =
        strncmp(text, FORMAT_PREFIX, prefix) == 0 ? strtoul(text + prefix, NULL, 10) : 0;
    if (format == 0)
        return FAIL(error, ERR_INVALID, "%s is damaged: it should hold '" FORMAT_PREFIX "%d'", path,
                    DISK_FORMAT);
    if (format > DISK_FORMAT)
        return FAIL(error, ERR_INVALID,
                    "%s has format %lu, from a newer ismrd; upgrade this one, which knows %d", path,
                    format, DISK_FORMAT);
    *found = format;
    return OK;
}

static status load_identity(const char *path, struct identity *identity, struct error *error)
{
    SCOPED(message_release) Ismr__IdentityRecord *record = NULL;
    TRY(record_read(path, &ismr__identity_record__descriptor, 4 * KIB, &record, error));
    if (record->seed.len != sizeof identity->seed)
        return FAIL(error, ERR_CORRUPT, "%s is damaged: it holds no key", path);
    identity_from_seed(identity, record->seed.data);
    return OK;
}

static status make_identity(const char *path, struct identity *identity, struct error *error)
{
    Ismr__IdentityRecord record = ISMR__IDENTITY_RECORD__INIT;
    identity_generate(identity);
    record.format = FILES_FORMAT;
    record.seed = message_bytes(identity->seed, sizeof identity->seed);
    return record_write(path, &record.base, FILE_SECRET | FILE_EXCLUSIVE, error);
}

static status set_up(const char *directory, struct identity *identity, struct error *error)
{
    char format_path[PATH_MAX], identity_path[PATH_MAX];
    TRY(path_format(format_path, error, "%s/format", directory));
    TRY(path_format(identity_path, error, "%s/identity", directory));
    unsigned long found = 0;
    status format = read_format(format_path, &found, error);
    if (format != OK && format != ERR_NOT_FOUND)
        return format;

    /* The format is written last when a directory is set up. So if it is there and the identity is
     * not, the identity has been lost, and must not be replaced silently. */
    status result = load_identity(identity_path, identity, error);
    if (result == ERR_NOT_FOUND && format == ERR_NOT_FOUND)
        result = make_identity(identity_path, identity, error);
    else if (result == ERR_NOT_FOUND || result == ERR_CORRUPT)
        return FAIL(error, ERR_UNAVAILABLE,
                    "%s; restore it, or remove both it and %s to take a new key and URL",
                    error->message, format_path);
    TRY(result);
    if (found == DISK_FORMAT) /* the start that wrote it may have been killed before this sync */
        return directory_sync_parent(format_path, error);
    /* This comes before any memory is migrated, so that release 0.1.0 refuses the directory from
     * then on. It would take a migrated memory for an empty one, and erase its access. */
    char text[32];
    int length = snprintf(text, sizeof text, FORMAT_PREFIX "%d\n", DISK_FORMAT);
    return file_write(format_path, text, (size_t)length, 0, error);
}

static bool evict_copy(void *cache)
{
    return cache_evict(cache);
}

static status start_remote(struct disk *disk, const struct options *options, struct error *error)
{
    TRY(remote_start(disk->remote, options, error));
    disk->blobs = blob_bucket(disk->remote);
    disk->reserve.evict = evict_copy;
    disk->reserve.cache = &disk->remote->cache;
    return OK;
}

status disk_claim(struct disk *disk, const struct options *options, const uint8_t key[KEY_BYTES],
                  struct error *error)
{
    bool has_data =
        disk->placement == PLACED_IN_BUCKET || disk->placement == MOVING_WHOLE_IN_BUCKET;
    return remote_claim(disk->remote, options->data, &disk->reserve, key, has_data, error);
}

status disk_renew_claim(struct disk *disk, struct error *error)
{
    return disk->remote ? claim_renew(&disk->remote->claim, error) : OK;
}

status disk_find_daemon(struct disk *disk, uint8_t key[KEY_BYTES], struct error *error)
{
    return claim_find_holder(&disk->remote->bucket, key, error);
}

/* Notes the placement, unless the directory has one. */
static status settle(struct disk *disk, const struct options *options, enum placement placement,
                     struct error *error)
{
    if (disk->placement != PLACED_ON_DISK)
        return OK;
    disk->placement = placement;
    return placement_save(options->data, placement, disk->blobs.place, error);
}

static status open_for_worker(struct disk *disk, const struct options *options, struct error *error)
{
    uint8_t key[KEY_BYTES];
    disk->segment_bytes = options->segment_bytes;
    TRY(start_remote(disk, options, error));
    TRY(settle(disk, options, PLACED_FOR_WORKER, error));
    status result = disk_find_daemon(disk, key, error);
    return result == ERR_NOT_FOUND ? OK : result;
}

/* A segment bound for a bucket is first written to the cache, so the reserve and the size of the
 * disk matter as they do without one. */
static status open_for_daemon(struct disk *disk, const struct options *options,
                              const uint8_t key[KEY_BYTES], struct error *error)
{
    TRY(reserve_open(&disk->reserve, options->data, RESERVED_SEGMENTS * options->segment_bytes,
                     error));
    disk->segment_bytes = disk->reserve.most / RESERVED_SEGMENTS;
    TRY(directory_make(disk->memories, error));
    if (!disk->remote)
        return OK;
    disk->remote->segment_bytes = max64(disk->segment_bytes, 1);
    TRY(start_remote(disk, options, error));
    if (options->move != MOVE_NOTHING)
        return OK;
    TRY(disk_claim(disk, options, key, error));
    return settle(disk, options, PLACED_IN_BUCKET, error);
}

status disk_open(struct disk **disk, const struct options *options, struct counters *counters,
                 struct identity *identity, struct error *error)
{
    struct disk *opened = *disk = malloc(sizeof *opened);
    if (!opened)
        return FAIL_MEMORY(error);
    *opened =
        (struct disk){.lock = -1, .reserve = RESERVE_NONE(options->data), .counters = counters};
    opened->blobs = blob_files(opened->memories);
    if (strlen(options->data) > MAX_DATA_PATH)
        return FAIL(error, ERR_INVALID,
                    "--data takes a path of at most %d bytes; give a symbolic link to a longer one",
                    MAX_DATA_PATH);
    if (options->storage)
        TRY(remote_open(&opened->remote, options, counters, error));
    TRY(path_format(opened->memories, error, "%s/memories", options->data));
    TRY(directory_make(options->data, error));
    TRY(take_lock(options->data, &opened->lock, error));
    TRY(placement_check(options, opened->remote ? opened->remote->bucket.address.url : NULL,
                        &opened->placement, error));
    TRY(set_up(options->data, identity, error));
    return options->worker ? open_for_worker(opened, options, error)
                           : open_for_daemon(opened, options, identity->key, error);
}

void disk_interrupt(struct disk *disk)
{
    if (disk->remote)
        bucket_interrupt(&disk->remote->bucket);
}

void disk_close(struct disk *disk)
{
    if (!disk)
        return;
    remote_close(disk->remote);
    reserve_close(&disk->reserve);
    close_fd(&disk->lock);
    free(disk);
}

struct listing {
    status (*found)(void *context, const uint8_t id[ID_BYTES], struct error *error);
    void *context;
};

static status visit_memory(void *context, const char *path, const char *name, struct error *error)
{
    (void)path;
    const struct listing *listing = context;
    uint8_t id[ID_BYTES];
    size_t length = strlen(name);
    if (length != 2 * sizeof id || strspn(name, "0123456789abcdef") != length ||
        sodium_hex2bin(id, sizeof id, name, length, NULL, NULL, NULL) != 0)
        return OK;
    return listing->found(listing->context, id, error);
}

status disk_list(struct disk *disk,
                 status (*found)(void *context, const uint8_t id[ID_BYTES], struct error *error),
                 void *context, struct error *error)
{
    TRY(files_list(disk->memories, visit_memory, &(struct listing){found, context}, error));
    reserve_top_up(&disk->reserve);
    return OK;
}
