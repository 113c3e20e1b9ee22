/* Describes runs by the segments that they lie in, as proto/workers.proto says. */
#pragma once

#include "daemon/storage/index.h"
#include "daemon/storage/segments.h"
#include "daemon/storage/sharing.h"

#define RUN_CHECKSUM_BYTES 16

/* The numbers of one of a Portion's extents. */
enum {
    EXTENT_NUMBER,
    EXTENT_RANK,
    EXTENT_PLACE,
    EXTENT_COUNT,
    EXTENT_WORDS
};

/* Where a run lies, and what it must hold. */
struct run_place {
    uint64_t number, segment, place;
    uint8_t checksum[RUN_CHECKSUM_BYTES];
};

/* Adds a run's tags to a portion's checksum, which starts as zeros. */
void checksum_add_run(uint8_t checksum[RUN_CHECKSUM_BYTES], const struct run *run);

/* All zeros is empty. */
struct portion_list {
    Ismr__Portions message; /* complete once the list is finished */
    uint64_t runs;
    uint8_t memory[ID_BYTES], key[CHECKSUM_KEY_BYTES];
    struct buffer extents, words, portions, pointers;
};

/* Adds the run of the next rank. */
MUST_USE status portion_list_add(struct portion_list *list, const struct run_place *run,
                                 struct error *error);
/* `key` is that of the runs' tags. The list must stay in place from here on. */
MUST_USE status portion_list_finish(struct portion_list *list, const struct folder *folder,
                                    uint64_t volume, size_t slot_bytes,
                                    const uint8_t key[CHECKSUM_KEY_BYTES], struct error *error);
void portion_list_free(struct portion_list *list);

/* The name of the blob of any segment of the portions' volume. */
void portions_name(char name[BLOB_NAME_BYTES], const Ismr__Portions *portions, uint64_t segment);
