/* Lists a file or a tree on the local disk as entries. */
#pragma once

#include <sys/stat.h>

#include "client/lib/local/entry.h"
#include "client/lib/observer.h"

struct walk_options {
    const char *const *excludes;      /* patterns as in .gitignore, ending with NULL; or NULL */
    const char *const *exclude_files; /* paths of files of such patterns, likewise */
    bool skip_unreadable; /* what cannot be examined or listed gets a notice, and is marked so */
};

/* Fills an empty `found` with sorted entries named from `name` down. `path` is followed if it is a
 * link, and may be a pipe; inside a tree, links are kept as links, and what is no file, directory
 * or link is skipped with a notice. Nothing is listed under an entry that is `unreadable`, and
 * `path` itself never is. Patterns in files come before `excludes`, and the last match decides. */
MUST_USE status walk(const char *path, const char *name, const struct walk_options *options,
                     struct listing *found, struct observer *observer, struct error *error);

/* Sets the entry's mode, time, size, owner, `hard_link` and `inode`. */
void entry_describe(struct entry *entry, const struct stat *info);

/* The status for a local file that `errno` says cannot be opened: bad input, or a failure. */
status local_failure(void);
