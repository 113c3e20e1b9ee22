/* Where the rows of a table's input go. */
#pragma once

#include "client/lib/ismr.h"
#include "common/base/error.h"

#define MAX_COLUMNS 16384

/* Pointers last for the call. */
struct input_sink {
    /* Once, before any row. The names are distinct; for lines, the one column is "line". */
    status (*header)(void *context, const ismr_text *columns, size_t count, size_t key_column,
                     struct error *error);
    /* As many values as there are columns. `line`, from 1, is where the row starts. */
    status (*row)(void *context, const ismr_text *values, uint64_t line, struct error *error);
    void *context;
};
