/* A memory's slots inside a volume.
 *
 * A run is stored whole under its number and a generation. A change stages its runs in the next
 * generation, where readers do not look, so that committing it moves no data. A run that is not
 * stored is all zeros, and so is every slot past the end of the memory.
 *
 * The functions that take a transaction are for the body of a guard. */
#pragma once

#include "common/base/limits.h"
#include "daemon/storage/transaction.h"

/* How a volume's slots are cut into runs, and which generation of them is meant. */
struct layout {
    size_t slot_bytes, run_slots, run_bytes;
    uint64_t generation; /* the latest that is seen, and the one that is written */
    bool staged;         /* whether that generation awaits runs_commit */
};

struct layout layout_make(size_t slot_bytes, uint64_t generation, bool staged);
/* An upper bound on the disk space for `runs` runs. */
uint64_t layout_disk_bytes(const struct layout *layout, uint64_t runs);

/* Sets `*data` to the run's bytes, which last as long as the transaction. */
MUST_USE status runs_find(struct transaction *transaction, const struct layout *layout,
                          uint64_t run, const uint8_t **data, struct error *error);
/* Writes `count` slots, from slot `first` on, in the layout's generation. NULL `slots` writes
 * zeros. */
MUST_USE status runs_write(struct transaction *transaction, const struct layout *layout,
                           uint64_t first, const uint8_t *slots, uint64_t count,
                           struct error *error);
/* Clears the slots from `slots` on, in the layout's generation. Whole runs of earlier generations
 * go at runs_commit. */
MUST_USE status runs_trim(struct transaction *transaction, const struct layout *layout,
                          uint64_t slots, struct error *error);
/* Deletes what the staged generation supersedes, and all runs past `slots`. */
MUST_USE status runs_commit(struct transaction *transaction, const struct layout *layout,
                            uint64_t slots, struct error *error);
/* Deletes the staged generation. */
MUST_USE status runs_discard(struct transaction *transaction, struct error *error);
