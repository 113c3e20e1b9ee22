/* Settles a file's delimiter and finds its header, or says why that needs a flag. */
#pragma once

#include "client/lib/table/input/header.h"

struct dialect {
    char delimiter;
    size_t columns;
};

/* Takes `lines` at the start of the file, and leaves them just before the header. */
MUST_USE status dialect_find(struct dialect *dialect, struct lines *lines, struct key_name *key,
                             const ismr_table_options *options, struct error *error);
/* A delimiter's name for a message, such as "comma". The result may point into `spare`. */
const char *delimiter_name(char delimiter, char spare[4]);
