/* Splits lines into the values of one row after another. It follows RFC 4180, but takes any
 * delimiter. */
#pragma once

#include <csv.h>

#include "client/lib/table/input/lines.h"

#define MAX_COLUMNS 16384
#define NO_DELIMITER '\xff' /* a byte that UTF-8 never holds */

/* All zeros is ready for use. Values last until the next read. */
struct fields {
    ismr_text *values;
    size_t count;  /* 0 at the end of the input */
    size_t filled; /* the count without the blank values at the end; 0 for a blank row */
    uint64_t line; /* on which the row starts */

    struct buffer bytes, list;
    struct csv_parser parser;
    bool parser_ready, complete;
    status result; /* of libcsv's callbacks */
    struct error *error;
};

/* Reads the next row. ERR_INVALID with `lines->failed` unset means that the text is ill-formed
 * under this delimiter, and may be sound under another. */
MUST_USE status fields_read(struct fields *fields, struct lines *lines, char delimiter,
                            struct error *error);
/* Adds empty values until there are `count`. */
MUST_USE status fields_pad(struct fields *fields, size_t count, struct error *error);
void fields_free(struct fields *fields);
