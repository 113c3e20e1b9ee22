/* Reads a table's input file as people save it, and yields its rows in UTF-8, streaming. */
#pragma once

#include "client/lib/ismr.h"
#include "client/lib/observer.h"

/* Pointers last for the call. */
struct input_sink {
    /* Once, before any row. The names are distinct; for lines, the one column is "line". */
    status (*header)(void *context, const ismr_text *columns, size_t count, size_t key_column,
                     struct error *error);
    /* As many values as there are columns. `line`, from 1, is where the row starts. */
    status (*row)(void *context, const ismr_text *values, uint64_t line, struct error *error);
    void *context;
};

/* Reads `path`, or standard input for "-", as the `key_column`, `encoding`, `delimiter` and
 * `header_line` of `options` say. ERR_INVALID names the cause, the line and the flag to use. */
MUST_USE status input_read(const char *path, const ismr_table_options *options,
                           const struct input_sink *sink, struct observer *observer,
                           struct error *error);
