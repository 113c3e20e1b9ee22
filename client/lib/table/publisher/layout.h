/* Chooses where a table's entries go. A key's hash picks a bin, and the bins are packed in order
 * into rows. Padding keeps every bin within a window of consecutive rows, which is what a lookup
 * fetches. */
#pragma once

#include "common/base/buffer.h"
#include "common/pir/pir.h"

/* The room that a table's entries take, by bin. */
struct histogram {
    unsigned bits;
    uint64_t *starts; /* for each bin, and then for the end: the room that earlier bins take */
};

/* Makes an empty histogram for entries of `bytes` in all. The caller adds each bin's room to
 * `starts[bin + 1]`, and then calls histogram_sum. */
MUST_USE status histogram_open(struct histogram *histogram, uint64_t bytes, struct error *error);
void histogram_sum(struct histogram *histogram);
void histogram_free(struct histogram *histogram);

/* The manifest's fields of the same names; see proto/table.proto. All zeros is empty. */
struct layout {
    uint32_t slot_bytes, rows, window, bin_bits, typical_bins, index_code;
    uint32_t stripes; /* the codewords, if the scheme has a code; otherwise 0 */
    struct buffer index;
};

/* Finds the cheapest layout for a scheme. `shape` has the daemons and the threshold, and has been
 * through pir_prepare. One part in `spare` of each row is left free, where that lets updates grow
 * it. ERR_INVALID if the scheme cannot hold the table. */
MUST_USE status layout_choose(struct layout *layout, const struct histogram *histogram,
                              const struct pir_scheme *scheme, const struct pir_shape *shape,
                              unsigned spare, struct error *error);
void layout_free(struct layout *layout);
