/* What the publisher says about a table's input. docs/input.md describes each flag. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "common/base/error.h"

/* Zero means that a flag was not given. */
struct input_options {
    const char *key_column; /* NULL takes each line as a key */
    const char *encoding, *delimiter, *quote, *comment, *columns;
    uint64_t header_line;
    bool no_header;
    const char *scratch; /* the name of any temporary file starts with it */
};

/* Refuses flags that contradict each other. */
MUST_USE status input_options_check(const struct input_options *options, struct error *error);

/* The name of some flag that is set, and that only text with delimiters has a use for; or NULL. */
const char *delimited_flag(const struct input_options *options);

static inline bool input_has_header(const struct input_options *options)
{
    return !options->no_header && !options->columns;
}
