#include "daemon/storage/volume_open.h"

#include <sodium.h>

#include "daemon/storage/record_file.h"

static status load_meta(struct volume *volume, struct error *error)
{
    SCOPED(buffer_free) struct buffer record = {0};
    SCOPED(message_release) Ismr__Meta *meta = NULL;
    TRY(index_get_meta(volume->index, &record, error));
    status result =
        record_open(volume->path, &ismr__meta__descriptor, DISK_FORMAT, &record, &meta, error);
    if (result == ERR_CORRUPT || (result == OK && !meta_is_sound(meta)))
        return FAIL(error, ERR_CORRUPT, "its meta record is ill-formed");
    TRY(result);

    volume->layout = layout_make(meta->settings->slot_bytes);
    volume->epoch = meta->run_epoch;
    memcpy(volume->keys[volume->epoch % 2], meta->checksum_key.data, CHECKSUM_KEY_BYTES);
    if (meta->rotation)
        memcpy(volume->keys[(volume->epoch + 1) % 2], meta->rotation->checksum_key.data,
               CHECKSUM_KEY_BYTES);
    uint64_t applying, failed_slots;
    TRY(index_get_counter(volume->index, COUNTER_APPLYING, &applying, error));
    TRY(index_get_counter(volume->index, COUNTER_FAILED_SLOTS, &failed_slots, error));
    volume->applying = applying != 0 && applying == meta->generation;
    volume->failed_slots = failed_slots;
    return meta_share(&volume->meta, meta, error);
}

static status find_segment(struct volume *volume, uint64_t number, struct segment **segment,
                           struct error *error)
{
    volume->last_segment = max64(volume->last_segment, number);
    return segments_make(&volume->segments, volume->folder.disk, number, segment, error);
}

static status count_runs(struct volume *volume, enum run_table table, struct error *error)
{
    SCOPED(buffer_free) struct buffer runs = {0};
    uint64_t next = 0;
    do {
        runs.size = 0;
        TRY(index_list(volume->index, table, next, MAX_RUNS, CHUNK_RUNS, &runs, error));
        for (size_t i = 0; i < runs_size(&runs); i++) {
            const struct run *run = &runs_data(&runs)[i];
            struct segment *segment;
            TRY(volume_check_run(volume, table, run, error));
            if (run->number < next)
                return FAIL(error, ERR_CORRUPT, "its runs are out of order");
            next = run->number + 1;
            if (run->segment == 0)
                continue;
            TRY(find_segment(volume, run->segment, &segment, error));
            if (!segment_is_garbage(segment) && segment->epoch != run->epoch)
                return FAIL(error, ERR_CORRUPT, "a segment has runs of two epochs");
            segment->epoch = run->epoch;
            volume_count(volume, table, segment, run->bytes, 1);
        }
    } while (runs_size(&runs) == CHUNK_RUNS);
    return OK;
}

static status take_blob(void *context, const char *word, uint64_t size, uint64_t stored,
                        struct error *error)
{
    struct volume *volume = context;
    struct segment *segment;
    uint64_t owner, number;
    if (!segment_parse(word, &owner, &number) || owner != volume->number || number >= MAX_RUNS / 4)
        return OK;
    TRY(find_segment(volume, number, &segment, error));
    segment->places = size / volume->layout.stride;
    segment_add_bytes(segment, stored);
    return OK;
}

static status load(struct volume *volume, struct error *error)
{
    const struct blobs *blobs = &volume->folder.disk->blobs;
    TRY(index_open(&volume->index, volume->path, error));
    TRY(load_meta(volume, error));
    TRY(count_runs(volume, RUNS_COMMITTED, error));
    TRY(count_runs(volume, RUNS_STAGED, error));
    TRY(blobs->list(blobs, volume->folder.name, take_blob, volume, error));
    VOLUME_ENTER(volume, error);
    if (volume->live_runs != volume_meta(volume)->live_runs && !volume_meta(volume)->importing)
        return FAIL(error, ERR_CORRUPT, "it has lost or gained runs");
    return OK;
}

/* An index that names a segment which is gone may be an old one, and the segments that it does not
 * name may then hold the data. */
static void check_segments(struct volume *volume)
{
    bool lacking = false, prepared = volume_meta(volume)->prepared.len > 0;
    FOR_SEGMENTS(segment, &volume->segments)
    {
        if (segment->places >= segment->live + (prepared ? segment->staged : 0))
            continue;
        lacking = true;
        volume_note_rot(volume, segment->number, "it is missing or truncated");
    }
    FOR_SEGMENTS(segment, &volume->segments)
    segment->spared = lacking && segment_is_garbage(segment);
}

status volume_open(struct volume **volume, const struct folder *folder, uint64_t number,
                   struct error *error)
{
    status result;
    unsigned tries = 0;
    do {
        volume_close(volume);
        if (!(*volume = volume_new(folder, number)))
            return FAIL_MEMORY(error);
        result = load(*volume, error);
    } while (reserve_rescues(&folder->disk->reserve, result, error, &tries));
    TRY(volume_check(*volume, result, error));
    check_segments(*volume);
    (*volume)->untidy = true;
    return OK;
}

status volume_create(struct volume **volume, const struct folder *folder, uint64_t number,
                     const Ismr__Meta *meta, struct error *error)
{
    uint8_t key[CHECKSUM_KEY_BYTES];
    randombytes_buf(key, sizeof key);
    Ismr__Meta keyed = *meta;
    keyed.format = DISK_FORMAT;
    keyed.checksum_key = message_bytes(key, sizeof key);
    SCOPED(buffer_free) struct buffer record = {0};
    status result = record_seal(&keyed.base, &record, error);
    sodium_memzero(key, sizeof key);
    TRY(result);
    if (!(*volume = volume_new(folder, number)))
        return FAIL_MEMORY(error);
    TRY(index_create((*volume)->path, &record, error));
    return volume_open(volume, folder, number, error);
}
