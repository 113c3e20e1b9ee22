#include "daemon/storage/run_reader.h"

#include <sodium.h>

void run_reader_close(struct run_reader *reader)
{
    if (reader->blob)
        reader->volume->folder.disk->blobs.close(reader->blob);
    tagger_close(&reader->tagger);
    free(reader->scratch);
    reader->blob = NULL;
    reader->scratch = NULL;
}

static status open_segment(struct run_reader *reader, uint64_t segment, struct error *error)
{
    const struct volume *volume = reader->volume;
    const struct blobs *blobs = &volume->folder.disk->blobs;
    if (reader->blob && reader->segment == segment)
        return OK;
    char name[BLOB_NAME_BYTES];
    segment_name(name, &volume->folder, volume->number, segment);
    blobs->close(reader->blob);
    reader->blob = NULL;
    reader->segment = segment;
    return blobs->open(blobs, name, &reader->blob, error);
}

unsigned run_reader_expect(struct run_reader *reader, const struct run *run, size_t first,
                           uint64_t count)
{
    const struct layout *layout = &reader->volume->layout;
    const struct blobs *blobs = &reader->volume->folder.disk->blobs;
    struct error ignored;
    if (!blobs_are_remote(blobs) || open_segment(reader, run->segment, &ignored) != OK)
        return 0;
    uint64_t last = first + count - 1;
    uint64_t start = first / layout->unit_slots * layout->unit_bytes;
    uint64_t end = last / layout->run_slots * layout->stride +
                   (last % layout->run_slots / layout->unit_slots + 1) * layout->unit_bytes;
    return blobs->expect(reader->blob, run->place * layout->stride + start, end - start);
}

static bool is_gone(struct volume *volume, uint64_t number)
{
    SCOPED(volume_leave) struct volume *locked = volume_lock(volume);
    const struct segment *segment = segments_find(&locked->segments, number);
    return !segment || segment_is_garbage(segment);
}

/* Reads units, and fills those that fail their checksum with SPOILT_BYTE. */
static status read_and_check(struct run_reader *reader, const struct run *run, size_t first,
                             size_t end, uint8_t *to, bool *rotten, struct error *error)
{
    const struct volume *volume = reader->volume;
    const struct layout *layout = &volume->layout;
    *rotten = false;
    TRY(open_segment(reader, run->segment, error));
    TRY(volume->folder.disk->blobs.read(reader->blob,
                                        run->place * layout->stride + first * layout->unit_bytes,
                                        to, (end - first) * layout->unit_bytes, error));
    for (size_t unit = first; unit < end; unit++, to += layout->unit_bytes) {
        uint8_t tag[TAG_BYTES];
        TRY(tagger_tag(&reader->tagger, volume->keys[run->epoch % 2],
                       run->number * layout->units + unit, to, layout->unit_bytes, tag, error));
        if (crypto_verify_16(tag, run->tags[unit]) == 0)
            continue;
        memset(to, SPOILT_BYTE, layout->unit_bytes);
        *rotten = true;
    }
    return OK;
}

static status read_units(struct run_reader *reader, const struct run *run, size_t first, size_t end,
                         uint8_t *to, struct error *error)
{
    struct volume *volume = reader->volume;
    const struct blobs *blobs = &volume->folder.disk->blobs;
    bool rotten;
    status result = read_and_check(reader, run, first, end, to, &rotten, error);
    if (result == OK && rotten && blobs_are_remote(blobs)) {
        /* The fault may be in the copy alone, or have come about on its way here. */
        char name[BLOB_NAME_BYTES];
        segment_name(name, &volume->folder, volume->number, run->segment);
        blobs->forget(blobs, name);
        result = read_and_check(reader, run, first, end, to, &rotten, error);
    }
    if (result == ERR_CORRUPT && is_gone(volume, run->segment))
        return FAIL(error, ERR_NOT_FOUND, "the memory has just changed");
    if (result == ERR_CORRUPT)
        volume_note_rot(volume, run->segment, error->message);
    TRY(result);
    reader->rotten_runs += rotten;
    if (rotten)
        volume_note_rot(volume, run->segment, "a run fails its checksum");
    return OK;
}

status run_read(struct run_reader *reader, const struct run *run, size_t first, size_t count,
                uint8_t *to, struct error *error)
{
    struct volume *volume = reader->volume;
    const struct layout *layout = &volume->layout;
    if (run->segment == 0) {
        memset(to, 0, count * layout->slot_bytes);
        return OK;
    }
    bool updates = run->epoch != volume->epoch && !reader->as_stored;
    struct converter *converter = volume->converter;
    if (updates && !converter)
        return FAIL(error, ERR_UNAVAILABLE, "the rotation has lost its token; run it again");

    size_t first_unit = first / layout->unit_slots, skipped = first % layout->unit_slots;
    size_t end_unit = divide_up(first + count, layout->unit_slots);
    if (!updates && skipped == 0 && count % layout->unit_slots == 0)
        return read_units(reader, run, first_unit, end_unit, to, error);

    if (!reader->scratch && !(reader->scratch = malloc(layout->run_bytes)))
        return FAIL_MEMORY(error);
    TRY(read_units(reader, run, first_unit, end_unit, reader->scratch, error));
    const uint8_t *slots = reader->scratch + skipped * layout->slot_bytes;
    if (updates)
        return converter->update(converter, to, slots, run->number * layout->run_slots + first,
                                 count, &reader->failed_slots, error);
    memcpy(to, slots, count * layout->slot_bytes);
    return OK;
}
