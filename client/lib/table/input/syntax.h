/* How a file with delimiters is written, and the words for that in flags and messages. */
#pragma once

#include "client/lib/table/input/comments.h"
#include "client/lib/table/input/input_options.h"

enum quoting {
    QUOTES_ASSUMED, /* as QUOTES_DOUBLE, but the user has not said so */
    QUOTES_DOUBLE,
    QUOTES_NONE
};

struct syntax {
    char delimiter;
    enum quoting quoting;
    struct comments *comments;
    uint64_t header_line; /* if that line is a comment, its text is read as a row */
};

/* Takes it from the flags. The delimiter is 0 if they name none. */
MUST_USE status syntax_parse(struct syntax *syntax, const struct input_options *options,
                             struct comments *comments, struct error *error);
bool can_delimit(char byte);
/* A delimiter's name for a message, such as "comma". The result may point into `spare`. */
const char *delimiter_name(char delimiter, char spare[4]);
