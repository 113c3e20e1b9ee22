/* Copying slots out of a volume, and its digest. */
#include <sodium.h>

#include "daemon/storage/run_reader.h"

/* A segment is fetched ahead for the sake of one part in this many of it. */
#define AHEAD_SHARE 8

struct reading {
    struct run_reader reader;
    const Ismr__Revision *at;
    uint64_t first, end; /* slots */
    uint8_t *to;
    uint64_t *epoch; /* unless NULL, slots of the old epoch may be left as they are stored */
    struct buffer runs;
};

static void reading_free(struct reading *reading)
{
    run_reader_close(&reading->reader);
    buffer_free(&reading->runs);
}

static status look_up(struct reading *reading, struct error *error)
{
    struct volume *volume = reading->reader.volume;
    uint64_t first = reading->first / volume->layout.run_slots;
    uint64_t end = divide_up(reading->end, volume->layout.run_slots);
    VOLUME_ENTER(volume, error);
    TRY(volume_require(volume, reading->at, error));
    TRY(volume_list(volume, RUNS_COMMITTED, first, end, end - first, &reading->runs, error));
    if (!reading->epoch)
        return OK;
    bool old = runs_size(&reading->runs) > 0;
    for (size_t i = 0; i < runs_size(&reading->runs); i++)
        old &= runs_data(&reading->runs)[i].epoch != volume->epoch;
    reading->reader.as_stored = old;
    *reading->epoch = volume_meta(volume)->state->revision->epoch - old;
    return OK;
}

static status list_ahead(struct volume *volume, uint64_t first, size_t most, struct buffer *runs,
                         struct error *error)
{
    VOLUME_ENTER(volume, error);
    return volume_list(volume, RUNS_COMMITTED, first, MAX_RUNS, most, runs, error);
}

/* Prefetches the next segments in which a reader who goes on from this run will find a good share
 * of a segment's runs. A stray run that a small change has rewritten is fetched when it is due. */
static void read_ahead(struct volume *volume, const struct run *from, unsigned segments)
{
    const struct disk *disk = volume->folder.disk;
    size_t in_segment = max64(disk->segment_bytes / volume->layout.stride, 1);
    SCOPED(buffer_free) struct buffer runs = {0};
    struct error ignored;
    if (list_ahead(volume, from->number, (segments + 1) * in_segment, &runs, &ignored) != OK)
        return;
    uint64_t latest = from->segment;
    for (size_t i = 0, count; i < runs_size(&runs) && segments > 0; i += count) {
        const struct run *run = &runs_data(&runs)[i];
        for (count = 1; i + count < runs_size(&runs) && run[count].segment == run->segment;)
            count++;
        if (run->segment == latest || count * AHEAD_SHARE < in_segment)
            continue;
        char name[BLOB_NAME_BYTES];
        struct blob *blob;
        segment_name(name, &volume->folder, volume->number, latest = run->segment);
        if (disk->blobs.open(&disk->blobs, name, &blob, &ignored) != OK)
            return;
        disk->blobs.prefetch(blob, run->place * volume->layout.stride,
                             count * volume->layout.stride);
        disk->blobs.close(blob);
        segments--;
    }
}

/* Announces the read from `slot`, which is in the listed run `index`, as far as the runs lie end to
 * end in one segment. Gives the index of the first run after those. */
static size_t announce(struct reading *reading, size_t index, uint64_t slot)
{
    struct volume *volume = reading->reader.volume;
    const struct run *run = &runs_data(&reading->runs)[index];
    size_t in_run = volume->layout.run_slots, count = 1;
    while (index + count < runs_size(&reading->runs) && run[count].segment == run->segment &&
           run[count].number == run->number + count && run[count].place == run->place + count)
        count++;
    uint64_t end = min64(reading->end, (run->number + count) * in_run);
    unsigned segments = run_reader_expect(&reading->reader, run, slot % in_run, end - slot);
    if (segments > 0)
        read_ahead(volume, run, segments);
    return index + count;
}

static status copy_slots(struct reading *reading, struct error *error)
{
    const struct layout *layout = &reading->reader.volume->layout;
    size_t listed = 0, announced = 0;
    for (uint64_t slot = reading->first, count; slot < reading->end; slot += count) {
        struct run zeros = {.number = slot / layout->run_slots};
        const struct run *run = &zeros;
        if (listed < runs_size(&reading->runs) &&
            runs_data(&reading->runs)[listed].number == zeros.number)
            run = &runs_data(&reading->runs)[listed++];
        if (listed > announced)
            announced = announce(reading, listed - 1, slot);
        size_t skipped = slot % layout->run_slots;
        uint8_t *to = reading->to + (slot - reading->first) * layout->slot_bytes;
        count = min64(reading->end - slot, layout->run_slots - skipped);
        status result = run_read(&reading->reader, run, skipped, count, to, error);
        if (result == ERR_CORRUPT)
            memset(to, SPOILT_BYTE, count * layout->slot_bytes);
        else
            TRY(result);
    }
    return OK;
}

/* A change or a rewrite may remove a segment between the lookup and the copy. */
static status read_slots(struct reading *reading, struct error *error)
{
    status result;
    do {
        TRY(look_up(reading, error));
        result = copy_slots(reading, error);
    } while (result == ERR_NOT_FOUND);
    return result;
}

status contents_read(struct contents *contents, const Ismr__Revision *at, uint64_t first,
                     size_t count, uint8_t *to, struct error *error)
{
    VOLUME_USE(volume_of(contents), false);
    SCOPED(reading_free)
    struct reading reading = {.reader.volume = volume_of(contents),
                              .at = at,
                              .first = first,
                              .end = first + count,
                              .to = to};
    return read_slots(&reading, error);
}

status contents_leak(struct contents *contents, uint64_t first, size_t count, uint8_t *to,
                     uint64_t *epoch, struct error *error)
{
    VOLUME_USE(volume_of(contents), false);
    SCOPED(reading_free)
    struct reading reading = {.reader.volume = volume_of(contents),
                              .first = first,
                              .end = first + count,
                              .to = to,
                              .epoch = epoch};
    return read_slots(&reading, error);
}

/* The index has the tags of whole runs, but the digest leaves out the slots past the end. */
static status tag_last_run(struct volume *volume, const Ismr__Revision *at, uint64_t slots,
                           struct run *run, struct error *error)
{
    const struct layout *layout = &volume->layout;
    SCOPED(free_pointer) uint8_t *data = scoped_calloc(1, layout->run_bytes);
    if (!data)
        return FAIL_MEMORY(error);
    SCOPED(reading_free)
    struct reading reading = {.reader.volume = volume,
                              .at = at,
                              .first = run->number * layout->run_slots,
                              .end = slots,
                              .to = data};
    TRY(read_slots(&reading, error));
    size_t size = (slots - reading.first) * layout->slot_bytes;
    for (size_t unit = 0; unit < layout->units; unit++) {
        size_t from = min64(unit * layout->unit_bytes, size);
        TRY(tagger_tag(&reading.reader.tagger, volume->keys[volume->epoch % 2],
                       run->number * layout->units + unit, data + from,
                       min64(size - from, layout->unit_bytes), run->tags[unit], error));
    }
    return OK;
}

static status list_chunk(struct volume *volume, const Ismr__Revision *at, uint64_t first,
                         struct buffer *runs, uint64_t *slots, struct error *error)
{
    VOLUME_ENTER(volume, error);
    TRY(volume_require(volume, at, error));
    *slots = volume_meta(volume)->state->slots;
    return volume_list(volume, RUNS_COMMITTED, first, divide_up(*slots, volume->layout.run_slots),
                       CHUNK_RUNS, runs, error);
}

status contents_digest(struct contents *contents, const Ismr__Revision *at,
                       uint8_t digest[DIGEST_BYTES], struct error *error)
{
    struct volume *volume = volume_of(contents);
    SCOPED(buffer_free) struct buffer runs = {0};
    VOLUME_USE(volume, false);
    memset(digest, 0, DIGEST_BYTES);
    uint64_t next = 0, slots;
    do {
        TRY(list_chunk(volume, at, next, &runs, &slots, error));
        for (size_t i = 0; i < runs_size(&runs); i++) {
            struct run *run = &runs_data(&runs)[i];
            next = run->number + 1;
            if (next * volume->layout.run_slots > slots)
                TRY(tag_last_run(volume, at, slots, run, error));
            crypto_generichash_state state;
            crypto_generichash_init(&state, NULL, 0, DIGEST_BYTES);
            crypto_generichash_update(&state, digest, DIGEST_BYTES);
            crypto_generichash_update(&state, (uint8_t *)run->tags, run->units * TAG_BYTES);
            crypto_generichash_final(&state, digest, DIGEST_BYTES);
        }
    } while (runs_size(&runs) == CHUNK_RUNS);
    return OK;
}
