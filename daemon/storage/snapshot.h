/* A volume's meta record, and a view of the volume that later changes do not disturb. */
#pragma once

#include "daemon/storage/record_file.h"
#include "daemon/storage/runs.h"

#define INSTANCE_BYTES 16

/* Stores the meta record, with `format` and `least_bytes` filled in. For the body of a
 * transaction_write. */
MUST_USE status meta_put(struct transaction *transaction, const Ismr__Meta *meta,
                         struct error *error);
/* Reads the meta record, for message_free. It is sure to have settings, a state and a revision.
 * ERR_INVALID if its format is newer. */
MUST_USE status meta_load(Ismr__Meta **meta, struct volume *volume, struct error *error);

struct snapshot {
    struct transaction transaction;
    Ismr__Meta *meta;
    struct layout layout;
};

/* `snapshot` starts as zeros, and is closed even after a failure. */
MUST_USE status snapshot_open(struct snapshot *snapshot, struct volume *volume,
                              struct error *error);
void snapshot_close(struct snapshot *snapshot);
/* Sets `runs` to the addresses in the map of `count` runs. Follow them only under volume_guard. */
MUST_USE status snapshot_runs(struct snapshot *snapshot, uint64_t first, size_t count,
                              const uint8_t **runs, struct error *error);
/* Advises the kernel that runs from snapshot_runs will not be read again. They stay readable. */
void snapshot_evict(const struct snapshot *snapshot, const uint8_t *const *runs, size_t count);
/* Copies `size` bytes from `offset` on, counted from the first slot. */
MUST_USE status snapshot_copy(struct snapshot *snapshot, uint64_t offset, size_t size, uint8_t *to,
                              struct error *error);
