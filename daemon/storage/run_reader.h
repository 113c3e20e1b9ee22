/* Reads runs out of their segments. Apart from scans, this is the only way that slots leave the
 * disk: each is held against its checksum, and gets its update if it still needs it. */
#pragma once

#include "daemon/storage/volume.h"

/* It starts as zeros but for `volume`. One thread uses it at a time, which either holds the
 * volume's `use` or is the one that may alter the memory. */
struct run_reader {
    struct volume *volume;
    bool as_stored;        /* leaves out the update */
    uint64_t rotten_runs;  /* of which some slots failed their checksums */
    uint64_t failed_slots; /* that would not update */

    struct blob *blob; /* of the latest segment */
    uint64_t segment;
    struct tagger tagger;
    uint8_t *scratch; /* for a run */
};

/* Copies `count` of a run's slots, from its slot `first` on. Those that fail their checksum are
 * filled with SPOILT_BYTE. ERR_NOT_FOUND if the run has left that segment since it was looked up,
 * and ERR_CORRUPT if the segment cannot be read. Call it without the volume's lock. */
MUST_USE status run_read(struct run_reader *reader, const struct run *run, size_t first,
                         size_t count, uint8_t *to, struct error *error);
/* Advises that `count` slots are about to be read, from the run's slot `first` on, and into the
 * runs that follow it in its segment. Gives the number of later segments that are worth a prefetch.
 */
unsigned run_reader_expect(struct run_reader *reader, const struct run *run, size_t first,
                           uint64_t count);
/* Frees what the reader has opened. It stays usable. */
void run_reader_close(struct run_reader *reader);
