/* Gets a tree to its target. The tree is built in scratch directories that only this user can
 * enter, one for each file system that the target spans, and is then moved by renaming. Inside the
 * target every directory is opened from its parent, and no symbolic link is ever followed. */
#pragma once

#include "client/lib/local/attributes.h"
#include "client/lib/local/outline.h"
#include "client/lib/local/target.h"

/* Up to this many files are synced one by one. For more, syncing the file system is faster. */
#define FEW_TO_SYNC 32

struct placement {
    const struct outline *outline;
    const struct target *target;
    struct buffer places; /* one for each node */
    struct buffer scratches;
    int open_fd; /* the directory of `open_node` in the target, or -1 */
    size_t open_node;
};

/* Compares the outline with what the target holds, and fails if anything cannot be replaced. Then
 * makes the scratch directories, with all of the outline's directories in them. Both arguments
 * outlive the placement, which is ended even after a failure. */
MUST_USE status placement_begin(struct placement *placement, const struct outline *outline,
                                const struct target *target, struct observer *observer,
                                struct error *error);

/* The scratch directory in which a node is built, and the node's path from there. */
int placement_scratch(const struct placement *placement, size_t node);
char *placement_path(const struct placement *placement, size_t node, char path[PATH_MAX]);
/* Whether the node is a directory that the target has already, and so is not built. */
bool placement_enters(const struct placement *placement, size_t node);
/* Whether the node is a directory whose attributes are left to placement_finish. */
bool placement_sets_attributes(const struct placement *placement, size_t node);
/* Fails with the cause in `errno` and the node's path in the target. */
MUST_USE status placement_fail(const struct placement *placement, size_t node, struct error *error);

/* Syncs the file systems of all scratch directories. */
MUST_USE status placement_sync(const struct placement *placement, struct error *error);
/* Durably moves the tree into place. If a move fails, what replaced nothing is taken back. */
MUST_USE status placement_finish(struct placement *placement, struct attributes *attributes,
                                 struct error *error);
/* Removes whatever was not moved. All zeros is a placement that has not begun. */
void placement_end(struct placement *placement);
