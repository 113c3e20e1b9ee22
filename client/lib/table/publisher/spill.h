/* Holds a table's entries while it is published, and gives them back in order of hash. Memory is
 * bounded; what does not fit goes to an unlinked file. */
#pragma once

#include "client/lib/observer.h"
#include "client/lib/table/input/scratch_file.h"
#include "common/base/file.h"

#define SPILL_PART_BITS 8
#define SPILL_SORT_BYTES ((size_t)96 << 20)

/* The caller sets `path`, `observer` and `sort_bytes`, and zeros the rest. */
struct spill {
    const char *path; /* the scratch file's name starts with it */
    struct observer *observer;
    size_t sort_bytes; /* the most that is sorted at once */

    uint64_t entries, bytes; /* `bytes` is the room that they take in rows */

    struct spill_part {
        struct buffer blocks; /* where its earlier entries lie in the file */
        struct buffer tail;
        uint64_t size;
    } parts[1 << SPILL_PART_BITS];
    struct scratch file;
};

MUST_USE status spill_add(struct spill *spill, uint32_t hash, const uint8_t *body, size_t size,
                          struct error *error);
/* Adds each entry's room to `sizes[bin]`, for bins of `bits` bits. */
MUST_USE status spill_measure(struct spill *spill, unsigned bits, uint64_t *sizes,
                              struct error *error);
/* Visits the entries by ascending bin of `bits` bits. Equal hashes keep their order. */
typedef status spill_fn(void *context, uint32_t hash, const uint8_t *body, size_t size,
                        struct error *error);
MUST_USE status spill_drain(struct spill *spill, unsigned bits, spill_fn *visit, void *context,
                            struct error *error);
void spill_free(struct spill *spill);
