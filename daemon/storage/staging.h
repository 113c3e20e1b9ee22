/* One change to a volume. Its runs go to new segments, and into the index's table of staged runs,
 * where readers do not look. Committing it moves no data. */
#pragma once

#include "daemon/storage/finisher.h"
#include "daemon/storage/run_reader.h"

/* All zeros is closed. */
struct staging {
    struct volume *volume;
    bool removes;   /* it may use all of the disk's reserve */
    bool pledged;   /* the index may say that it is prepared */
    uint64_t reach; /* every slot from here on is zeros */
    uint64_t runs;  /* that it has written */
    struct segment_writer writer;
    struct finisher finisher;
    struct run_reader reader;
    struct buffer pending; /* the runs that are written, and not in the index yet */

    /* A run that is written in part waits here, since the next write may be to the same one. */
    uint8_t *open;
    uint64_t open_run;
    bool is_open, is_altered;
};

/* These work as storage.h says of the functions of like names. */
MUST_USE status staging_begin(struct staging *staging, struct volume *volume, bool removes,
                              struct error *error);
MUST_USE status staging_write(struct staging *staging, uint64_t first, uint64_t count,
                              const uint8_t *slots, struct error *error);
/* `replaced` is the meta record of the volume that the memory has now, if any. */
MUST_USE status staging_prepare(struct staging *staging, const uint8_t change[ID_BYTES],
                                const Ismr__State *next, const Ismr__Packing *packing,
                                const Ismr__Meta *replaced, struct error *error);
/* Frees what the change holds in memory. Unless it may be prepared, its blobs go too. */
void staging_close(struct staging *staging);

MUST_USE status staging_commit(struct volume *volume, struct error *error);
/* Removes whatever a closed change has staged or prepared. */
MUST_USE status staging_discard(struct volume *volume, struct error *error);
/* Stages zeros for the runs from `first` to before `end`. */
MUST_USE status staging_zero_runs(struct volume *volume, uint64_t first, uint64_t end,
                                  struct error *error);
