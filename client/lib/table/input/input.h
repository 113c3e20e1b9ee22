/* Reads a table's input file as people save it, and yields its rows in UTF-8, streaming. */
#pragma once

#include "client/lib/observer.h"
#include "client/lib/table/input/input_options.h"
#include "client/lib/table/input/sink.h"

/* Reads `path`, or standard input for "-". ERR_INVALID names the cause, the line and the flag to
 * use. */
MUST_USE status input_read(const char *path, const struct input_options *options,
                           const struct input_sink *sink, struct observer *observer,
                           struct error *error);
