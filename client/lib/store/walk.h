/* Lists a file or a tree on the local disk as entries. */
#pragma once

#include "client/lib/observer.h"
#include "client/lib/store/directory.h"

/* Fills an empty `found` with sorted entries named from `name` down, and `*bytes` with the size of
 * the files. `path` is followed if it is a link, and may be a pipe; inside a tree, links are kept
 * as links, and what is no file, directory or link is skipped with a notice. */
MUST_USE status walk(const char *path, const char *name, struct directory *found, uint64_t *bytes,
                     struct observer *observer, struct error *error);

/* The status for a local file that `errno` says cannot be opened: bad input, or a failure. */
status local_failure(void);
