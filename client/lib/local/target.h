/* Decides what the path that a user gave for a file or a tree stands for. */
#pragma once

#include <limits.h>

#include "client/lib/observer.h"

/* A scratch directory's name is this and then SCRATCH_DIGITS hexadecimal digits. */
#define SCRATCH_PREFIX ".ismr-"
#define SCRATCH_DIGITS 8

/* The file or tree is to be `leaf` in the directory `base`. */
struct target {
    int base;
    const char *leaf;    /* a dot, if a tree goes into a directory that exists */
    char path[PATH_MAX]; /* for messages */
};

/* `name` is that of the file or tree in the store. A file goes inside `typed` if that is a
 * directory. A tree needs a new path or an empty directory, or with `merge` any directory. The
 * caller closes `base`, even after a failure. */
MUST_USE status target_choose(struct target *target, const char *typed, const char *name,
                              bool is_tree, bool merge, struct observer *observer,
                              struct error *error);
