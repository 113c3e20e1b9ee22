/* Applies a batch of updates to a tree. Only the pages on the way to an updated key are written
 * anew, and a neighbour where one has become small. */
#pragma once

#include "client/lib/directory/tree.h"

/* Keys to set or remove, in any order. Of two updates to one key the later counts. All zeros is
 * empty. */
struct updates {
    struct buffer log;
    size_t count;
};

void updates_free(struct updates *updates);
/* An empty value removes the key, if it is there. */
MUST_USE status updates_add(struct updates *updates, struct slice key, struct slice value,
                            struct error *error);

struct page_writer {
    /* Stores a page, and appends its reference. */
    status (*write)(void *context, struct slice content, struct buffer *reference,
                    struct error *error);
    /* Gives up a page of the old tree. */
    status (*release)(void *context, struct slice reference, struct error *error);
    /* Brings the list of the slots in use up to date, so that released ones can be used again. */
    status (*settle)(void *context, struct error *error);
    void *context;
};

/* Writes all of the new tree but its top page, whose items and level it leaves in the empty `top`
 * and in `*level`. With a NULL `writer`, a tree that is only a top page stays one. */
MUST_USE status tree_rewrite(struct tree *tree, const struct updates *updates,
                             const struct page_writer *writer, struct items *top, unsigned *level,
                             struct error *error);
