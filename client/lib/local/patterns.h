/* Patterns as in .gitignore, which say what to leave out of a tree. */
#pragma once

#include "client/lib/observer.h"
#include "common/base/buffer.h"

/* All zeros is a list that excludes nothing. */
struct patterns {
    struct buffer rules, tokens;
};

void patterns_free(struct patterns *patterns);

/* Appends one pattern. A leading # and trailing spaces are part of it. One that can match nothing,
 * such as "[a", is ignored as git ignores it, but with a notice. */
MUST_USE status patterns_add(struct patterns *patterns, const char *pattern,
                             struct observer *observer, struct error *error);
/* Appends the patterns of a text file, which may have comments and blank lines. */
MUST_USE status patterns_add_file(struct patterns *patterns, const char *path,
                                  struct observer *observer, struct error *error);

/* Whether the last pattern that matches `path` excludes it. `path` leads from the root of the tree,
 * and its parents are not tested. */
bool patterns_exclude(const struct patterns *patterns, const char *path, bool is_directory);
