/* Runs the reader over some bytes, and renders what it yields. */
#pragma once

#include "client/lib/table/input/input.h"
#include "common/base/buffer.h"
#include "tests/unit/unit.h"

#define BYTES(literal)                                                                             \
    {                                                                                              \
        literal, sizeof(literal) - 1                                                               \
    }

struct example {
    ismr_text file;
    ismr_table_options options;
    /* The table, as in "*key|name/1|Ann/"; or "!" and parts of the message, with "..." between. */
    const char *expected;
};

/* What the latest call yielded, with NULs as "\0". */
extern struct capture {
    struct buffer table;
    size_t columns, rows;
    uint64_t last_line;
    char notice[256];
} captured;

status capture_file(const char *path, ismr_table_options options);
status capture(ismr_text file, ismr_table_options options);
void check_example(const struct example *example);

void add_encoding_tests(TCase *tests);
void add_layout_tests(TCase *tests);
