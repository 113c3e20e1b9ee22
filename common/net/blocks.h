/* Memory for frames and messages. malloc hands large freed blocks back to the kernel, and faulting
 * them in again costs more than encrypting them, so a few are kept for reuse. Safe on any thread.
 */
#pragma once

#include <stddef.h>

/* Returns NULL if memory ran out. */
void *block_take(size_t size);
/* Wipes the first `used` bytes, and gives the block back. Accepts NULL. */
void block_give(void *data, size_t used);
/* The size that block_take was asked for. */
size_t block_size(const void *data);
/* Frees the blocks that are kept for reuse. */
void blocks_trim(void);
