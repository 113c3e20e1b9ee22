/* What a volume knows of its segments. A segment is a blob of runs, end to end, which never changes
 * once it is written. None of this is stored: it follows from the index and the list of blobs. */
#pragma once

#include "common/base/buffer.h"
#include "daemon/storage/disk.h"

struct segment {
    uint64_t number; /* from 1, in its volume */
    atomic_uint references;
    struct disk *disk;
    struct blob_map map; /* empty until a scan needs it; guarded by the volume's `mapping` */
    atomic_uint viewers; /* the snapshots that need it to stay in the bucket */

    /* The volume's lock guards the rest. */
    uint64_t epoch;            /* of its runs */
    uint64_t places, bytes;    /* the runs that were written to it, and the space that they take */
    uint64_t live, live_bytes; /* the same, of the committed runs that lie in it */
    uint64_t staged;           /* the staged runs that lie in it */
    bool writing;              /* the index may not list its runs yet */
    bool claimed;              /* a rewrite is emptying it */
    bool removing;
    bool spoilt;   /* some of it has been found rotten or unreadable */
    bool doubtful; /* a worker could not load it, so it is not lent again */
    bool spared;   /* no run lies in it, but the index is in doubt, so only a rotation removes it */
};

static inline bool segment_is_garbage(const struct segment *segment)
{
    return segment->live == 0 && segment->staged == 0 && !segment->writing;
}

struct segment *segment_hold(struct segment *segment);
/* The last drop unmaps it, which is slow if it has been removed. Accepts NULL. */
void segment_drop(struct segment *segment);
void segment_add_bytes(struct segment *segment, uint64_t bytes);

/* The name of a segment's blob, and the reverse, from its word. False for any other word. */
void segment_name(char name[BLOB_NAME_BYTES], const struct folder *folder, uint64_t volume,
                  uint64_t segment);
bool segment_parse(const char *word, uint64_t *volume, uint64_t *segment);
/* Takes a number of a file's name off the front of `*text`. It is 0 if there is none. */
uint64_t take_number(const char **text);

/* A list of segments, each with a reference. All zeros is empty. */
struct segments {
    struct buffer items;
};

static inline struct segment **segments_data(const struct segments *segments)
{
    return (struct segment **)segments->items.data;
}

static inline size_t segments_size(const struct segments *segments)
{
    return segments->items.size / sizeof(struct segment *);
}

#define FOR_SEGMENTS(segment, segments)                                                            \
    for (struct segment **at_##segment = segments_data(segments), *(segment) = NULL;               \
         (size_t)(at_##segment - segments_data(segments)) < segments_size(segments) &&             \
         ((segment) = *at_##segment, true);                                                        \
         at_##segment++)

/* Adds a reference to the end. */
MUST_USE status segments_append(struct segments *segments, struct segment *segment,
                                struct error *error);
void segments_free(struct segments *segments);

/* The rest are for a list that ascends by number. */

/* NULL if it has no such segment. */
struct segment *segments_find(const struct segments *segments, uint64_t number);
/* Finds the segment, or else adds an empty one. */
MUST_USE status segments_make(struct segments *segments, struct disk *disk, uint64_t number,
                              struct segment **segment, struct error *error);
/* Takes a segment out of the list, and out of the disk's counts. */
void segments_forget(struct segments *segments, struct segment *segment);
