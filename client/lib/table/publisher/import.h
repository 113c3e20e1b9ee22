/* Turns the rows of a table's input into entries, each with the hash of its key. */
#pragma once

#include "client/lib/table/format/manifest.h"
#include "client/lib/table/input/input_options.h"
#include "client/lib/table/publisher/spill.h"

/* The caller sets the first four fields, and zeros the rest. */
struct import {
    const uint8_t *salt;
    const uint8_t *voprf_key; /* NULL unless the table is symmetric */
    bool ignore_case;
    struct spill *spill;

    /* After import_input: */
    ProtobufCBinaryData *columns;
    size_t column_count, key_column;
    struct buffer names; /* backs `columns` */
    bool disputed;       /* another version of utf8proc may normalise some key in another way */

    struct buffer key, bodies, waiting; /* private */
};

/* Reads all of the input into the spill. */
MUST_USE status import_input(struct import *import, const char *path, struct input_options options,
                             struct error *error);
void import_free(struct import *import);
