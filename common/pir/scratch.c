#include "common/pir/scratch.h"

#include <pthread.h>
#include <stdlib.h>

#include "common/base/bytes.h"

static pthread_key_t keys[SCRATCH_USES];
static size_t key_count;

static void make_keys(void)
{
    while (key_count < SCRATCH_USES && pthread_key_create(&keys[key_count], free) == 0)
        key_count++;
}

static bool has_key(enum scratch_use use)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_keys);
    return use < key_count;
}

void *scratch_take(enum scratch_use use, size_t bytes)
{
    scratch_drop(use);
    void *block = has_key(use) ? aligned_alloc(64, divide_up(max64(bytes, 1), 64) * 64) : NULL;
    if (block && pthread_setspecific(keys[use], block) != 0) {
        free(block);
        return NULL;
    }
    return block;
}

void scratch_drop(enum scratch_use use)
{
    if (!has_key(use))
        return;
    free(pthread_getspecific(keys[use]));
    pthread_setspecific(keys[use], NULL);
}
