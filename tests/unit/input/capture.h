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
    struct input_options options;
    /* The table, as in "*key|name/1|Ann/"; or "!" and parts of the message, with "..." between.
     * After the table may come "~" and parts of the notices, or "~" alone if there must be none. */
    const char *expected;
};

/* What the latest call yielded, with NULs as "\0". */
extern struct capture {
    struct buffer table;
    size_t columns, rows;
    uint64_t last_line;
    char notice[4096]; /* all of them, one after another */
} captured;

status capture_file(const char *path, struct input_options options);
status capture(ismr_text file, struct input_options options);
void check_example(const struct example *example);

void add_encoding_tests(TCase *tests);
void add_json_tests(TCase *tests);
void add_layout_tests(TCase *tests);
