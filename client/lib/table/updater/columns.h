/* Fits the rows of an update's input to the table's columns, by their names. */
#pragma once

#include "client/lib/observer.h"
#include "client/lib/table/format/manifest.h"
#include "client/lib/table/input/sink.h"

/* The caller sets the first three fields, and zeros the rest. */
struct column_map {
    const struct manifest *table;
    struct input_sink next; /* gets the table's header, and rows with the table's columns */
    struct observer *observer;

    size_t count;
    size_t *places;    /* for each of the input's `count` columns, the table's */
    ismr_text *values; /* one row */
};

/* The sink refuses a column that the table lacks. One that the input lacks is empty, with a notice.
 */
struct input_sink column_map_sink(struct column_map *map);
void column_map_free(struct column_map *map);
