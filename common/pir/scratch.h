/* Working memory for scans. A daemon jumps out of a scan whose rows its disk cannot give, so a scan
 * may never get to free what it took. This memory belongs to the thread instead, which holds at
 * most one block for each use and frees them when it ends. */
#pragma once

#include <stddef.h>

enum scratch_use {
    SCRATCH_FACTORS,
    SCRATCH_TILES,
    SCRATCH_XOR_SCAN,
    SCRATCH_USES
};

/* A block that starts on a cache line and replaces any earlier one for this use. NULL if memory ran
 * out. */
void *scratch_take(enum scratch_use use, size_t bytes);
/* Frees the block, if there is one. */
void scratch_drop(enum scratch_use use);
