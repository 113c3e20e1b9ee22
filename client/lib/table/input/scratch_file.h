/* A temporary file that is unlinked as soon as it is made, so that nothing of it outlasts the
 * process. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"

/* All zeros is empty. */
struct scratch {
    bool open;
    int fd;
    uint64_t size;
};

/* The first append makes the file, under a name that starts with `path`. */
MUST_USE status scratch_append(struct scratch *file, const char *path, const void *data,
                               size_t size, struct error *error);
MUST_USE status scratch_read(const struct scratch *file, uint64_t offset, void *data, size_t size,
                             struct error *error);
void scratch_close(struct scratch *file);
