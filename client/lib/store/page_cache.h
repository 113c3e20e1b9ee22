/* The home's copies of a directory's pages: a file for each extent, named for its first slot.
 *
 * Each is encrypted under a key that only its reference gives. So a page tells nothing once the
 * directory has dropped it, or without the keyring. A failure here only makes a command slower. */
#pragma once

#include "client/lib/integrity/extent.h"
#include "client/lib/replication/memory.h"

/* Reads the extent's bytes into `data`. False unless they are there, and have its hash. */
bool page_cache_read(const struct memory *memory, const struct extent *extent, uint8_t *data);
void page_cache_write(const struct memory *memory, const struct extent *extent,
                      const uint8_t *data);
void page_cache_remove(const struct memory *memory, const struct extent *extent);
