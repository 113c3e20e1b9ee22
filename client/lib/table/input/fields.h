/* Splits lines into the values of one row after another. It follows RFC 4180, but takes any
 * delimiter, and comments. */
#pragma once

#include <csv.h>

#include "client/lib/table/input/sink.h"
#include "client/lib/table/input/syntax.h"

/* The end of a message about quotes. */
#define OR_BARE ". If quotes are ordinary text in this file, add --quote none"

/* All zeros is ready for use. Values last until the next read. */
struct fields {
    ismr_text *values;
    size_t count;    /* 0 at the end of the input */
    size_t filled;   /* the count without the blank values at the end; 0 for a blank row */
    uint64_t line;   /* on which the row starts */
    bool is_comment; /* it counts as a blank row */

    /* To tell whether quotes were meant as such. If they held a line ending, or a tab of TSV: */
    bool joins_lines, joins_values; /* which of those they held; the latter for any delimiter */
    size_t bare_count; /* the values that each line would have without them; 0 if that varies */
    bool kept_quotes;  /* they did not pair up, and so were read as text */

    struct buffer bytes, list;
    struct csv_parser parser;
    bool parser_ready, complete;
    status result; /* of libcsv's callbacks */
    struct error *error;
};

/* Reads the next row. ERR_INVALID with `lines->failed` unset means that the text is ill-formed
 * under this delimiter, and may be sound under another. */
MUST_USE status fields_read(struct fields *fields, struct lines *lines, const struct syntax *syntax,
                            struct error *error);
/* Makes a row of a list with commas, in which quotes mean nothing. */
MUST_USE status fields_from_list(struct fields *fields, const char *list, struct error *error);
/* Adds empty values until there are `count`. */
MUST_USE status fields_pad(struct fields *fields, size_t count, struct error *error);
void fields_free(struct fields *fields);
