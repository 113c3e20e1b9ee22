/* Settles a file's delimiter and finds its header, or says why that needs a flag. */
#pragma once

#include "client/lib/table/input/header.h"
#include "client/lib/table/input/syntax.h"

struct dialect {
    struct syntax syntax;
    size_t columns; /* that the header names; 0 if there is none */
    size_t width;   /* the values that a whole row has, at least */
};

/* Leaves `lines` just before the header, or before the first row if there is none. After a failure,
 * the caller may set them back to where they were. */
MUST_USE status dialect_find(struct dialect *dialect, struct lines *lines,
                             struct comments *comments, struct key_name *key,
                             const struct input_options *options, struct error *error);
