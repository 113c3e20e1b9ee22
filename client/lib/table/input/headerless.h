/* Files with no header: choosing their delimiter, and noticing one that the user took for a file
 * with a header. */
#pragma once

#include "client/lib/table/input/probe.h"

/* Sets the delimiter, unless it is known, from a probe of each that is usual. Sets `*width` to the
 * fewest values that a row has under it. */
MUST_USE status headerless_choose(struct syntax *syntax, size_t *width, const struct lines *lines,
                                  const struct probe *probes, size_t count, struct error *error);

/* Gives a notice if the header, which comes next in `lines`, looks like the rows below it.
 * `lines->keep` must be set. They stay where they are. */
MUST_USE status headerless_warn(struct lines *lines, const struct syntax *syntax,
                                struct error *error);
