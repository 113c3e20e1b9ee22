/* Clean-up that follows scope: `SCOPED(buffer_free) struct buffer text = {0};` */
#pragma once

#include <stdlib.h>
#include <unistd.h>

#define SCOPED(release) __attribute__((cleanup(release)))

/* calloc, for a SCOPED variable. It is a function of its own because clang's analyser does not see
 * the clean-up, and would report a leak. */
void *scoped_calloc(size_t count, size_t size);

/* For any pointer from malloc: `SCOPED(free_pointer) char *path = NULL;` */
static inline void free_pointer(void *pointer)
{
    free(*(void **)pointer);
}

static inline void close_fd(int *fd)
{
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
}
