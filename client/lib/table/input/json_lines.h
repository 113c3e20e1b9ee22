/* Reads JSON Lines: each line is an object, and each name that any object has is a column. */
#pragma once

#include "client/lib/table/input/comments.h"
#include "client/lib/table/input/header.h"

enum json_signs {
    NO_JSON,
    SOME_JSON, /* which a title or a value may be too */
    JSON_LINES
};

/* It is JSON Lines if the next few lines that are not blank all look like objects. `lines` stay
 * where they are. */
MUST_USE status json_lines_detect(enum json_signs *signs, struct lines *lines,
                                  struct comments *comments, struct error *error);
/* The name of any temporary file starts with `scratch`. */
MUST_USE status json_lines_read(struct lines *lines, struct comments *comments,
                                struct key_name *key, const char *scratch,
                                const struct input_sink *sink, struct error *error);
