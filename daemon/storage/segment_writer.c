#include "daemon/storage/segment_writer.h"

status run_describe(const struct volume *volume, struct tagger *tagger, const uint8_t *data,
                    struct run *run, struct error *error)
{
    TRY(run_tag(&volume->layout, volume->keys[volume->epoch % 2], tagger, data, run, error));
    run->epoch = volume->epoch;
    return OK;
}

/* A write to a bucket may land long after it was given up, even after a restart, and must not hit
 * a later segment. So there the numbers follow the clock, and none is used twice. */
uint64_t volume_next_segment(struct volume *volume)
{
    struct timespec now = {0};
    if (blobs_are_remote(&volume->folder.disk->blobs))
        clock_gettime(CLOCK_REALTIME, &now);
    uint64_t microseconds = (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
    return volume->last_segment = max64(volume->last_segment + 1, microseconds);
}

status writer_start(struct segment_writer *writer, struct error *error)
{
    struct volume *volume = writer->volume;
    struct segment *segment;
    VOLUME_ENTER(volume, error);
    TRY(segments_make(&volume->segments, volume->folder.disk, volume_next_segment(volume), &segment,
                      error));
    segment->writing = true;
    segment->epoch = volume->epoch;
    writer->segment = segment_hold(segment);
    return OK;
}

static status try_append(struct segment_writer *writer, const uint8_t *data, size_t size,
                         struct error *error)
{
    const struct volume *volume = writer->volume;
    const struct blobs *blobs = &volume->folder.disk->blobs;
    if (!writer->blob) {
        char name[BLOB_NAME_BYTES];
        segment_name(name, &volume->folder, volume->number, writer->segment->number);
        TRY(blobs->create(blobs, name, &writer->blob, error));
    }
    return blobs->append(writer->blob, data, size, error);
}

static status append(struct segment_writer *writer, const uint8_t *data, size_t size,
                     struct error *error)
{
    status result;
    unsigned tries = 0;
    do
        result = try_append(writer, data, size, error);
    while (writer->may_use_reserve &&
           reserve_rescues(&writer->volume->folder.disk->reserve, result, error, &tries));
    return result;
}

void writer_place(struct segment_writer *writer, struct run *run)
{
    run->segment = writer->segment->number;
    run->place = writer->places++;
    writer->bytes += run->bytes;
}

status writer_append(struct segment_writer *writer, const uint8_t *data, struct run *run,
                     struct error *error)
{
    static const uint8_t padding[64];
    const struct layout *layout = &writer->volume->layout;
    if (run->bytes == 0)
        return OK;
    if (!writer->segment)
        TRY(writer_start(writer, error));
    TRY(append(writer, data, layout->run_bytes, error));
    if (layout->stride > layout->run_bytes)
        TRY(append(writer, padding, layout->stride - layout->run_bytes, error));
    writer_place(writer, run);
    return OK;
}

bool writer_is_full(const struct segment_writer *writer, uint64_t bytes)
{
    return writer->segment && (writer->places + 1) * writer->volume->layout.stride > bytes;
}

status writer_flush(struct segment_writer *writer, const struct run *run, struct error *error)
{
    const struct volume *volume = writer->volume;
    uint64_t size = (run->place + 1) * volume->layout.stride;
    return run->segment == 0 ? OK : volume->folder.disk->blobs.flush(writer->blob, size, error);
}

status writer_finish(struct segment_writer *writer, struct error *error)
{
    const struct blobs *blobs = &writer->volume->folder.disk->blobs;
    if (!writer->blob)
        return OK;
    TRY(blobs->finish(writer->blob, error));
    blobs->close(writer->blob);
    writer->blob = NULL;
    return OK;
}

void writer_release(struct segment_writer *writer)
{
    struct segment *segment = writer->segment;
    if (!segment)
        return;
    struct volume *volume = writer->volume;
    const struct blobs *blobs = &volume->folder.disk->blobs;
    char name[BLOB_NAME_BYTES];
    struct error ignored;
    segment_name(name, &volume->folder, volume->number, segment->number);
    blobs->close(writer->blob);
    /* It may be filling the disk, and volume_collect needs room to work. Once the volume is closed,
     * its blobs are no longer its own to remove. */
    if (writer->blob && !volume->closed)
        ignore(blobs->remove(blobs, name, &ignored));

    SCOPED(volume_leave) struct volume *locked = volume_lock(volume);
    segment->writing = false;
    segment->places = writer->places;
    if (!locked->closed)
        segment_add_bytes(segment, writer->bytes);
    segment_drop(segment);
    *writer = (struct segment_writer){.volume = volume, .may_use_reserve = writer->may_use_reserve};
}
