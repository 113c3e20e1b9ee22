/* A volume's index, in an SQLite file of its own: where each run lies, and the meta record. This is
 * the only code that uses SQLite. One thread at a time may use an index.
 *
 * The file may hold anything. A function gives ERR_CORRUPT, with only the reason as its message, if
 * it finds damage. The values that it returns have still to be checked. */
#pragma once

#include "common/base/buffer.h"
#include "daemon/storage/checksums.h"

#define INDEX_SUFFIX ".index"
#define INDEX_LOG_SUFFIX "-wal" /* after the index's own name: SQLite's write-ahead log */
#define MAX_RUNS ((uint64_t)1 << 60)

/* Where one run lies. A run that the index does not list is all zeros. */
struct run {
    uint64_t number;
    uint64_t segment; /* 0 for a run that a change has staged as zeros */
    uint64_t place;   /* how many runs come before it in the segment */
    uint64_t epoch;   /* Meta.run_epoch, when it was written */
    uint64_t bytes;   /* about the space that it takes, where zeros take none */
    size_t units;
    uint8_t tags[MAX_UNITS][TAG_BYTES];
};

enum run_table {
    RUNS_COMMITTED,
    RUNS_STAGED
};

/* The numbers that are kept beside the meta record. */
enum index_counter {
    COUNTER_APPLYING, /* the generation whose staged runs are committed, and not all moved yet */
    COUNTER_FAILED_SLOTS, /* those that the latest rotation could not update */
};

struct index;

/* Durably makes the file, with no runs, or else leaves none. */
MUST_USE status index_create(const char *path, const struct buffer *meta, struct error *error);
/* Checks the whole file, and makes durable whatever an earlier process left in it. ERR_INVALID if
 * its format is newer. `path` is borrowed. */
MUST_USE status index_open(struct index **index, const char *path, struct error *error);
/* Accepts NULL. */
void index_close(struct index *index);
/* Frees the cached pages. They then take no memory, and do not hide damage to the file. */
void index_rest(struct index *index);

/* Moves the log into the file, so that neither keeps any earlier value. */
MUST_USE status index_empty_log(struct index *index, struct error *error);

/* All that alters an index happens in a transaction. Unless that is `durable`, a power cut may undo
 * it until a durable one follows. */
MUST_USE status index_begin(struct index *index, bool durable, struct error *error);
/* Commits if `result` is OK, and otherwise rolls back. After a failed commit the index reads as it
 * was before, but a crash may yet bring the transaction back. */
MUST_USE status index_end(struct index *index, status result, struct error *error);
/* Whether a crash would leave the index as it reads now. If not, a durable transaction sees to it,
 * even an empty one. */
bool index_is_durable(const struct index *index);

/* The meta record, packed and with its checksum. */
MUST_USE status index_get_meta(struct index *index, struct buffer *meta, struct error *error);
MUST_USE status index_put_meta(struct index *index, const struct buffer *meta, struct error *error);
MUST_USE status index_get_counter(struct index *index, enum index_counter counter, uint64_t *value,
                                  struct error *error);
MUST_USE status index_put_counter(struct index *index, enum index_counter counter, uint64_t value,
                                  struct error *error);

/* Appends to `runs`, in order, up to `most` of those whose numbers are from `first` to before
 * `end`. */
MUST_USE status index_list(struct index *index, enum run_table table, uint64_t first, uint64_t end,
                           size_t most, struct buffer *runs, struct error *error);
/* Appends the committed runs that lie in a segment. */
MUST_USE status index_list_segment(struct index *index, uint64_t segment, struct buffer *runs,
                                   struct error *error);
MUST_USE status index_put(struct index *index, enum run_table table, const struct run *run,
                          struct error *error);
MUST_USE status index_delete(struct index *index, enum run_table table, uint64_t number,
                             struct error *error);
/* How many runs will be listed once the staged ones are committed, less how many are now. */
MUST_USE status index_staged_growth(struct index *index, int64_t *growth, struct error *error);

static inline struct run *runs_data(const struct buffer *runs)
{
    return (struct run *)runs->data;
}

static inline size_t runs_size(const struct buffer *runs)
{
    return runs->size / sizeof(struct run);
}
