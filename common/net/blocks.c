#include "common/net/blocks.h"

#include <pthread.h>
#include <stdalign.h>
#include <stdlib.h>

#include <sodium.h>

#include "common/base/bytes.h"

#define UNIT_BYTES (64 * KIB) /* smaller blocks are not kept, and larger ones are rounded to it */
#define MAX_SPARES 32
/* Keep no blocks under AddressSanitizer, since reuse would hide a use after free from it. */
#ifdef __SANITIZE_ADDRESS__
#define MAX_SPARE_BYTES 0
#else
#define MAX_SPARE_BYTES (24 * MIB)
#endif

struct header {
    alignas(max_align_t) size_t size;
    size_t capacity;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct header *spares[MAX_SPARES]; /* oldest first */
static size_t spare_count, spare_bytes;

static struct header *remove_spare(size_t index)
{
    struct header *block = spares[index];
    for (spare_count--; index < spare_count; index++)
        spares[index] = spares[index + 1];
    spare_bytes -= block->capacity;
    return block;
}

/* Finds the newest spare block that fits well, since that is the likeliest to be in the cache. */
static struct header *find_spare(size_t size)
{
    struct header *block = NULL;
    pthread_mutex_lock(&lock);
    for (size_t i = spare_count; !block && i-- > 0;)
        if (spares[i]->capacity >= size && spares[i]->capacity / 2 <= size)
            block = remove_spare(i);
    pthread_mutex_unlock(&lock);
    return block;
}

void *block_take(size_t size)
{
    if (size > SIZE_MAX / 2)
        return NULL;
    struct header *block = size < UNIT_BYTES ? NULL : find_spare(size);
    if (!block) {
        size_t capacity = size < UNIT_BYTES ? size : divide_up(size, UNIT_BYTES) * UNIT_BYTES;
        if (!(block = malloc(sizeof *block + capacity)))
            return NULL;
        block->capacity = capacity;
    }
    block->size = size;
    return block + 1;
}

void block_give(void *data, size_t used)
{
    if (!data)
        return;
    sodium_memzero(data, used);
    struct header *block = (struct header *)data - 1;
    if (block->capacity < UNIT_BYTES || block->capacity > MAX_SPARE_BYTES) {
        free(block);
        return;
    }
    pthread_mutex_lock(&lock);
    while (spare_count == MAX_SPARES || spare_bytes + block->capacity > MAX_SPARE_BYTES)
        free(remove_spare(0));
    spares[spare_count++] = block;
    spare_bytes += block->capacity;
    pthread_mutex_unlock(&lock);
}

size_t block_size(const void *data)
{
    return ((const struct header *)data - 1)->size;
}

void blocks_trim(void)
{
    pthread_mutex_lock(&lock);
    while (spare_count > 0)
        free(remove_spare(0));
    pthread_mutex_unlock(&lock);
}
