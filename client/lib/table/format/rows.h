/* The rows of a table's memory, into which its entries are packed end to end. */
#pragma once

#include "common/base/buffer.h"

#define ROW_HEADER_BYTES 4

/* The room that an entry with a body of this size takes in rows. */
size_t entry_bytes(size_t body_size);

/* Fills rows with entries, which run on from one row into the next. The caller sets the first
 * three fields, and zeros the rest. */
struct packer {
    size_t row_bytes;
    status (*emit)(void *context, const uint8_t *row, struct error *error);
    void *context;

    uint64_t rows; /* emitted so far */
    struct buffer row;
    bool started; /* an entry starts in `row` */
};

MUST_USE status packer_add(struct packer *packer, const uint8_t *body, size_t size,
                           struct error *error);
/* Pads and emits rows until `rows` are out. */
MUST_USE status packer_pad(struct packer *packer, uint64_t rows, struct error *error);
void packer_free(struct packer *packer);

/* Calls `visit` with the body of each entry that lies whole within `count` consecutive rows, which
 * may be hostile and are left scrambled. ERR_CORRUPT if they are ill-formed. */
typedef status entry_fn(void *context, const uint8_t *body, size_t size, struct error *error);
MUST_USE status rows_parse(uint8_t *rows, size_t count, size_t row_bytes, entry_fn *visit,
                           void *context, struct error *error);
/* As rows_parse, for all of a table's rows, one call for each in order. `pending` starts empty, and
 * keeps the start of an entry that runs on into the next row. */
MUST_USE status rows_parse_next(struct buffer *pending, const uint8_t *row, size_t row_bytes,
                                entry_fn *visit, void *context, struct error *error);
