/* The flags with which a version of a table is published. The record keeps them with the version,
 * so that the next one can use them again. A new flag is one name here and one row in settings.c.
 */
#pragma once

#include "client/lib/home/record.h"
#include "client/lib/observer.h"
#include "client/lib/options.h"
#include "client/lib/table/input/input_options.h"

enum setting {
    SETTING_KEY,
    SETTING_LINES,
    SETTING_PIR,
    SETTING_COLLUDE,
    SETTING_SYMMETRIC,
    SETTING_IGNORE_CASE,
    SETTING_ENCODING,
    SETTING_DELIMITER,
    SETTING_HEADER_LINE,
    SETTING_NO_HEADER,
    SETTING_COLUMNS,
    SETTING_COMMENT,
    SETTING_QUOTE,
    SETTING_MIN_ROWS,
    SETTING_BATCH,
    SETTING_COUNT
};

/* All zeros is empty. */
struct settings {
    char *values[SETTING_COUNT]; /* NULL if not set, and "" for a flag that takes no value */
    bool inferred;               /* from a manifest, which does not say how the input was read */
};

/* Each of the next three fills empty settings. Free them even after a failure. */

/* Those of the record's present version, if it has one. */
MUST_USE status settings_load(struct settings *last, const struct record *record,
                              struct error *error);
/* Those of the next version: what the caller gave, and what carries over from `last`. */
MUST_USE status settings_choose(struct settings *next, const ismr_table_options *given,
                                const struct options *more, const struct settings *last,
                                struct error *error);
/* Those by which an update reads its input: `last`, but for what the options say of the file. */
MUST_USE status settings_for_update(struct settings *now, const struct options *options,
                                    const struct settings *last, struct error *error);

/* Copies `value`. NULL unsets, and so does the number 0. */
MUST_USE status setting_set(struct settings *settings, enum setting setting, const char *value,
                            struct error *error);
MUST_USE status setting_set_number(struct settings *settings, enum setting setting, uint64_t value,
                                   struct error *error);
/* 0 if it is not set. */
uint64_t setting_number(const struct settings *settings, enum setting setting);
/* It borrows from `settings`, and has no `scratch`. */
struct input_options settings_for_input(const struct settings *settings);

/* Gives a notice for each setting that differs from that of the last version. */
void settings_announce(const struct settings *next, const struct settings *last,
                       struct observer *observer);
/* Whether some setting is one that release 0.1.0 lacks. */
bool settings_are_newer(const struct settings *settings);
/* Appends the form that proto/keyring.proto describes. */
MUST_USE status settings_encode(const struct settings *settings, struct buffer *out,
                                struct error *error);
void settings_free(struct settings *settings);
