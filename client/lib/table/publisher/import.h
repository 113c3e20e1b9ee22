/* Turns the rows of a table's input into entries, each with the hash of its key. */
#pragma once

#include "client/lib/home/record.h"
#include "client/lib/table/input/input_options.h"
#include "client/lib/table/input/sink.h"
#include "client/lib/table/publisher/owner_key.h"
#include "client/lib/table/publisher/spill.h"

/* All that it takes to tell a key's entries from others. */
struct known_key {
    struct key_secret secret;
    uint8_t tag[TAG_BYTES];
    bool bare; /* it came without a row */
};

struct import {
    const uint8_t *salt;
    const uint8_t *voprf_key; /* NULL unless the table is symmetric */
    struct owner_key owner_key;
    bool ignore_case;
    struct spill *spill;
    struct buffer *keys; /* unless NULL, it receives a struct known_key for each row or bare key */

    /* After the input's header: */
    ProtobufCBinaryData *columns;
    size_t column_count, key_column;
    struct buffer names; /* backs `columns` */
    bool disputed;       /* another version of utf8proc may normalise some key in another way */

    struct buffer key, bodies, waiting; /* private */
};

/* Readies an import for the record's table. It borrows `record`, `salt` and `spill`. */
void import_open(struct import *import, const struct record *record, const uint8_t salt[SALT_BYTES],
                 bool ignore_case, struct spill *spill);
/* Where to send rows. They reach the spill by import_flush at the latest. */
struct input_sink import_sink(struct import *import);
/* Takes a key that has no row. */
MUST_USE status import_bare_key(struct import *import, ismr_text key, struct error *error);
MUST_USE status import_flush(struct import *import, struct error *error);
/* Reads all of the input into `sink`, which leads to the import's, and then flushes. */
MUST_USE status import_input(struct import *import, const char *path, struct input_options options,
                             const struct input_sink *sink, struct error *error);
void import_free(struct import *import);
