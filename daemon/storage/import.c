/* The runs are copied a segment at a time, and the volume's meta record counts the keys that are
 * done. On a disk with no room for a second copy, each value that is safe in a segment is then
 * punched out of the old file. Its tree is never touched, so it can be walked again. */
#include "daemon/storage/import.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>

#include "common/base/clock.h"
#include "daemon/base/log.h"
#include "daemon/storage/files.h"
#include "daemon/storage/lmdb_file.h"
#include "daemon/storage/record_file.h"
#include "daemon/storage/staging.h"
#include "daemon/storage/volume_open.h"

#define REPORT_MS 5000

/* The meta record has the key "m". A run's is "r", its number and its generation, both big-endian,
 * and its value is some padding and then the slots. */
enum {
    RUN_KEY_BYTES = 17,
    PADDING = 48
};

struct import {
    const struct folder *folder;
    uint64_t number;
    char path[PATH_MAX];
    int fd;
    uint64_t size;
    Ismr__Meta *old;
    struct layout layout;
    uint64_t all_keys;
    bool punches;

    struct volume *volume;
    struct segment_writer writer;
    struct tagger tagger;
    uint8_t *data;
    uint64_t keys, segment_bytes, reported_ms;
    struct buffer taken; /* of struct taken: the values since the last transaction */
};

struct taken {
    struct lmdb_pages pages;
    enum run_table table;
    struct run run;
};

static void import_free(struct import *import)
{
    writer_release(&import->writer);
    volume_close(&import->volume);
    tagger_close(&import->tagger);
    free(import->data);
    buffer_free(&import->taken);
    message_free(import->old);
    close_fd(&import->fd);
}

static bool is_run(const struct lmdb_entry *entry)
{
    return entry->key_size == RUN_KEY_BYTES && entry->key[0] == 'r';
}

static uint64_t key_number(const struct lmdb_entry *entry, size_t at)
{
    return __builtin_bswap64(load64(entry->key + at));
}

/* The meta record of the volume, before any run is in it. */
static Ismr__Meta convert_meta(const struct import *import)
{
    const Ismr__Meta *old = import->old;
    static const uint8_t unset[CHECKSUM_KEY_BYTES];
    Ismr__Meta meta = *old;
    meta.least_bytes = meta.live_runs = meta.run_epoch = 0;
    meta.rotation = NULL;
    meta.checksum_key = message_bytes(unset, sizeof unset);
    meta.importing = 1;
    if (import->number == IMPORTED_REPLACEMENT) {
        meta.prepared = old->change;
        meta.next = old->state;
        meta.state = NULL;
    }
    return meta;
}

static status read_meta(struct import *import, const struct lmdb_entry *entry, struct error *error)
{
    SCOPED(buffer_free) struct buffer packed = {0};
    TRY(buffer_resize(&packed, min64(entry->size, 5 * MAX_LABEL_BYTES), error));
    TRY(files_read_at(import->fd, import->path, entry->offset, packed.data, packed.size, error));
    TRY(record_unpack(import->path, &ismr__meta__descriptor, FILES_FORMAT, packed.data, packed.size,
                      &import->old, error));
    Ismr__Meta meta = convert_meta(import);
    if (!import->old->state || import->old->change.len != ID_BYTES || !meta_is_sound(&meta))
        return FAIL(error, ERR_CORRUPT, "%s is damaged: its meta record is ill-formed",
                    import->path);
    if (import->old->least_bytes > import->size)
        return FAIL(error, ERR_CORRUPT, "%s is damaged: it has been truncated", import->path);
    import->layout = layout_make(meta.settings->slot_bytes);
    return OK;
}

/* The whole file is checked first, so that nothing is punched out of a damaged one. */
static status check_entry(void *context, const struct lmdb_entry *entry, struct error *error)
{
    struct import *import = context;
    import->all_keys += is_run(entry);
    if (entry->key_size == 1 && entry->key[0] == 'm')
        return read_meta(import, entry, error);
    bool sound = import->old && entry->key_size == RUN_KEY_BYTES &&
                 (is_run(entry) ? entry->size == PADDING + import->layout.run_bytes &&
                                      key_number(entry, 1) < MAX_RUNS
                                : entry->key[0] == 's');
    return sound ? OK
                 : FAIL(error, ERR_CORRUPT, "%s is damaged: a run is ill-formed", import->path);
}

/* A file system that cannot do this may still have room for the whole copy. */
static void punch(const struct import *import, struct lmdb_pages pages)
{
    if (import->punches)
        fallocate(import->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)pages.offset,
                  (off_t)pages.size);
}

static status put_taken(struct volume *volume, void *context, struct error *error)
{
    const struct buffer *taken = context;
    for (size_t at = 0; at < taken->size; at += sizeof(struct taken)) {
        const struct taken *one = (struct taken *)(taken->data + at);
        TRY(volume_put(volume, one->table, &one->run, error));
    }
    return OK;
}

static status record_progress(struct import *import, bool done, struct error *error)
{
    struct volume *volume = import->volume;
    VOLUME_ENTER(volume, error);
    Ismr__Meta meta = *volume_meta(volume);
    meta.importing = done ? 0 : import->keys + 1;
    meta.live_runs = volume->live_runs;
    TRY(volume_transact(volume, (struct transaction){true, &meta, put_taken, &import->taken},
                        error));
    /* The log would grow into the little room that there is. */
    return import->punches ? volume_check(volume, index_empty_log(volume->index, error), error)
                           : OK;
}

static status end_segment(struct import *import, struct error *error)
{
    TRY(writer_finish(&import->writer, error));
    TRY(record_progress(import, false, error));
    writer_release(&import->writer);
    for (size_t at = 0; at < import->taken.size; at += sizeof(struct taken))
        punch(import, ((struct taken *)(import->taken.data + at))->pages);
    import->taken.size = 0;
    if (clock_ms() >= import->reported_ms + REPORT_MS) {
        import->reported_ms = clock_ms();
        log_line("%s: %llu of %llu runs are migrated", import->path,
                 (unsigned long long)import->keys, (unsigned long long)import->all_keys);
    }
    return OK;
}

static status take_entry(void *context, const struct lmdb_entry *entry, struct error *error)
{
    struct import *import = context;
    const struct disk *disk = import->folder->disk;
    if (!is_run(entry))
        return OK;
    struct taken taken = {.pages = entry->pages, .run.number = key_number(entry, 1)};
    bool staged = key_number(entry, 9) > import->old->generation;
    if (++import->keys < volume_meta(import->volume)->importing ||
        (staged && import->old->prepared.len == 0)) {
        punch(import, entry->pages);
        return OK;
    }
    if (import->taken.size == 0)
        import->segment_bytes = min64(disk->segment_bytes, reserve_free_bytes(&disk->reserve) / 2);
    taken.table = staged || import->number == IMPORTED_REPLACEMENT ? RUNS_STAGED : RUNS_COMMITTED;
    TRY(files_read_at(import->fd, import->path, entry->offset + PADDING, import->data,
                      import->layout.run_bytes, error));
    TRY(run_describe(import->volume, &import->tagger, import->data, &taken.run, error));
    TRY(writer_append(&import->writer, import->data, &taken.run, error));
    TRY(buffer_append(&import->taken, &taken, sizeof taken, error));
    bool full = writer_is_full(&import->writer, import->segment_bytes) ||
                import->taken.size >= CHUNK_RUNS * sizeof taken;
    return full ? end_segment(import, error) : OK;
}

static status copy_runs(struct import *import, struct error *error)
{
    struct volume *volume = import->volume;
    struct stat info;
    /* A file with another name, such as a backup by hard link, is not ours to punch. */
    import->punches = fstat(import->fd, &info) == 0 && info.st_nlink == 1 &&
                      reserve_free_bytes(&import->folder->disk->reserve) / 2 < import->size;
    import->writer = (struct segment_writer){.volume = volume, .may_use_reserve = true};
    import->reported_ms = clock_ms();
    if (!(import->data = malloc(import->layout.run_bytes)))
        return FAIL_MEMORY(error);
    log_line("%s: migrating its %llu runs to format %d", import->path,
             (unsigned long long)import->all_keys, DISK_FORMAT);
    TRY(volume_collect(volume, false, error));
    TRY(lmdb_walk(import->fd, import->path, import->size, take_entry, import, error));
    TRY(end_segment(import, error));
    /* Format 1 dropped the runs past the end only at Commit. */
    const Ismr__Meta *meta = volume_meta(volume);
    if (meta->prepared.len > 0)
        TRY(staging_zero_runs(volume, divide_up(meta->next->slots, import->layout.run_slots),
                              MAX_RUNS, error));
    return record_progress(import, true, error);
}

bool import_owns(const char *name)
{
    const char *suffix = strrchr(name, '.');
    return suffix && (strcmp(suffix, ".mdb") == 0 || strcmp(suffix, ".mdb-lock") == 0);
}

/* These hold nothing that lasts, and may take the room that is needed. An unfinished rotation
 * starts again from its token, and comes out the same. */
static status make_room(const struct import *import, struct error *error)
{
    static const char *const names[] = {"draft.mdb", "rotation.mdb"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        char path[PATH_MAX];
        TRY(path_format(path, error, "%s/%s", import->folder->path, names[i]));
        TRY(files_remove(path, error));
    }
    /* Format 1 set space aside past the end of its file. */
    if (ftruncate(import->fd, (off_t)import->size) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot trim %s", import->path);
    return OK;
}

status import_volume(const struct folder *folder, uint64_t number, struct error *error)
{
    SCOPED(import_free) struct import import = {.folder = folder, .number = number, .fd = -1};
    TRY(path_format(import.path, error, "%s/%s", folder->path,
                    number == IMPORTED_SLOTS ? "data.mdb" : "prepared.mdb"));
    status result = files_open(import.path, O_RDWR, &import.fd, &import.size, error);
    if (result == ERR_NOT_FOUND)
        return OK;
    TRY(result);
    TRY(lmdb_walk(import.fd, import.path, import.size, check_entry, &import, error));
    TRY(make_room(&import, error));

    result = volume_open(&import.volume, folder, number, error);
    if (result == ERR_NOT_FOUND) {
        Ismr__Meta meta = convert_meta(&import);
        volume_close(&import.volume);
        result = volume_create(&import.volume, folder, number, &meta, error);
    }
    TRY(result);
    if (import.volume->layout.slot_bytes != import.layout.slot_bytes)
        return FAIL(error, ERR_CORRUPT, "%s is not the file that was being migrated", import.path);
    if (volume_meta(import.volume)->importing)
        TRY(copy_runs(&import, error));
    TRY(files_remove(import.path, error));
    log_line("%s is migrated", import.path);
    return files_sync_directory(folder->path, error);
}
