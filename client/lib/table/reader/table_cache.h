/* What a reader keeps of a table between lookups. It is encrypted under a key that the descriptor
 * gives, so that a home with a passphrase does not show what its tables hold, or where they are. */
#pragma once

#include "client/lib/home/cache.h"
#include "client/lib/table/format/descriptor.h"

/* Replaces the content of `content`. False, with it empty, if the file is absent, damaged or over
 * `limit`. */
bool table_cache_read(struct home *home, const struct descriptor *descriptor,
                      enum table_cached what, size_t limit, struct buffer *content);
/* A failure only means that the next lookup fetches it again. */
void table_cache_write(struct home *home, const struct descriptor *descriptor,
                       enum table_cached what, const uint8_t *content, size_t size);
