/* Reads the columns and rows of CSV, TSV or other text with delimiters. */
#pragma once

#include "client/lib/table/input/dialect.h"

/* Takes `lines` as dialect_find left them, and reads to the end. */
MUST_USE status delimited_read(struct lines *lines, const struct dialect *dialect,
                               struct key_name *key, const struct input_options *options,
                               const struct input_sink *sink, struct error *error);
