/* The decoded text as lines, which end in LF, CRLF or CR. */
#pragma once

#include "client/lib/table/input/decoder.h"
#include "common/base/bytes.h"

#define MAX_ROW_MIB 16
#define MAX_ROW_BYTES (MAX_ROW_MIB * MIB)

/* A place in the text. While `keep` is set, no text is discarded, so the caller may set `at` back
 * to an earlier place. */
struct place {
    size_t offset;
    uint64_t line; /* how many lines lie before it */
};

struct lines {
    struct decoder decoder;
    struct buffer text;
    struct place at;
    bool keep;
    bool failed; /* reading failed, whatever the delimiter */
};

struct line {
    char *data; /* NULL at the end. It lasts until the next call; data[size] may be written */
    size_t size, ending; /* bytes before the line ending, and in it */
};

MUST_USE status lines_next(struct lines *lines, struct line *line, struct error *error);
void lines_close(struct lines *lines);
