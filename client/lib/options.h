/* The options that ismr_set_option has gathered for the next call on a handle. A new option is one
 * name here and one row in options.c, and ismr.h describes it beside the call that reads it. */
#pragma once

#include "common/base/buffer.h"

enum option {
    OPTION_RECOVERY_KEY,
    OPTION_RECOVERY_SET,
    OPTION_RECOVERY_REPLACED,
    OPTION_NO_HEADER,
    OPTION_COLUMNS,
    OPTION_COMMENT,
    OPTION_QUOTE,
    OPTION_MIN_ROWS,
    OPTION_REUSE,
    OPTION_BATCH,
    OPTION_ENCODING,
    OPTION_DELIMITER,
    OPTION_HEADER_LINE,
    OPTION_FOLD,
    OPTION_EXCLUDE,
    OPTION_EXCLUDE_FROM,
    OPTION_SKIP_UNREADABLE,
    OPTION_DRY_RUN,
    OPTION_COMMAND,
    OPTION_RANGE,
    OPTION_MERGE,
    OPTION_ARCHIVE,
    OPTION_QUORUM,
    OPTION_ALLOW_ROLLBACK,
    OPTION_COUNT
};

/* All zeros is empty. */
struct options {
    char **values[OPTION_COUNT]; /* for each option NULL, or a list that ends with NULL */
};

/* The option of this name, or OPTION_COUNT. */
enum option option_named(const char *name);
/* Copies `value`. Refuses an unknown name, a value that is missing or unwanted, and a second value
 * for an option that takes one. A failure changes nothing. */
MUST_USE status options_add(struct options *options, const char *name, const char *value,
                            struct error *error);
/* Leaves them empty. */
void options_clear(struct options *options);

/* The values in the order given, ending with NULL; or NULL if the option is not set. An option that
 * takes no value has the value "". They last until options_clear. */
const char *const *option_list(const struct options *options, enum option option);
/* The first of those values, or NULL. */
const char *option_text(const struct options *options, enum option option);
