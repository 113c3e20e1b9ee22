/* Holds rows until the input has ended, for a file whose columns are known only then. Memory is
 * bounded; what does not fit goes to an unlinked file. */
#pragma once

#include "client/lib/observer.h"
#include "client/lib/table/input/scratch_file.h"
#include "client/lib/table/input/sink.h"
#include "common/base/buffer.h"

/* The caller sets `path` and `observer`, and zeros the rest. */
struct spool {
    const char *path; /* the scratch file's name starts with it */
    struct observer *observer;
    size_t width; /* the most values that a row has */
    struct buffer block;
    struct scratch file;
};

/* No NUL need follow the values. */
MUST_USE status spool_add(struct spool *spool, const ismr_text *values, size_t count, uint64_t line,
                          struct error *error);
/* Gives the sink each row in order, filled up to `width` with empty values. */
MUST_USE status spool_drain(struct spool *spool, const struct input_sink *sink,
                            struct error *error);
void spool_free(struct spool *spool);
