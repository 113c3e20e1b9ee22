/* Writes runs to new segments of a volume, one segment at a time. */
#pragma once

#include "daemon/storage/run_tags.h"
#include "daemon/storage/volume.h"

/* As run_tag, for slots at the volume's present epoch, which it fills in too. */
MUST_USE status run_describe(const struct volume *volume, struct tagger *tagger,
                             const uint8_t *data, struct run *run, struct error *error);

/* A number for a new segment. It needs the volume's lock. */
uint64_t volume_next_segment(struct volume *volume);

/* It starts as zeros but for the first two fields. */
struct segment_writer {
    struct volume *volume;
    bool may_use_reserve;
    struct segment *segment; /* NULL until the next run comes */
    struct blob *blob;       /* NULL once the segment is finished */
    uint64_t places, bytes;
};

/* Appends a run that has been described, unless it is all zeros, and sets its segment and place. */
MUST_USE status writer_append(struct segment_writer *writer, const uint8_t *data, struct run *run,
                              struct error *error);
/* These two take the place of writer_append when another process writes the segment. The first
 * starts the segment, and the second counts a run as the next in it. */
MUST_USE status writer_start(struct segment_writer *writer, struct error *error);
void writer_place(struct segment_writer *writer, struct run *run);
/* Whether the open segment has reached `bytes`, or would pass it with one more run. */
bool writer_is_full(const struct segment_writer *writer, uint64_t bytes);
/* Starts the open segment on its way to the disk, as far as a run that has been appended. */
MUST_USE status writer_flush(struct segment_writer *writer, const struct run *run,
                             struct error *error);
/* Makes the open segment durable, if there is one. */
MUST_USE status writer_finish(struct segment_writer *writer, struct error *error);
/* Lets go of the segment, which is garbage unless the index lists its runs by now. One that is not
 * finished loses its blob at once. The next run starts another. */
void writer_release(struct segment_writer *writer);
