/* An ordered map from keys to values, in a tree of pages that are loaded as they are needed.
 *
 * A page of level 0 holds items. One above holds, for each child, that child's first key and its
 * reference, which has its hash. So the top page pins them all, and each can be checked alone. A
 * loaded tree is never altered: tree_rewrite.h makes the pages of the next one. */
#pragma once

#include "client/lib/directory/items.h"

#define MAX_TREE_LEVEL 40

struct child {
    struct slice key, reference;
    struct slice limit; /* the keys under it come before this one. Empty if any key may follow */
    uint64_t version;   /* of the change that wrote it. Nothing under it is newer */
    struct page *page;  /* NULL until it is loaded */
};

struct page {
    unsigned level;
    struct buffer content;  /* its items */
    struct child *children; /* above level 0 */
    size_t child_count;
    struct buffer keys; /* of the children */
};

/* Fills the empty `contents` with the pages that have these references. */
typedef status page_source(void *context, const struct slice *references, size_t count,
                           struct buffer *contents, struct error *error);

struct tree {
    size_t capacity; /* bytes of data in a slot */
    page_source *source;
    void *context;
    struct page *top;
};

/* Gives a tree that has none its top page, with a copy of `items`. */
MUST_USE status tree_plant(struct tree *tree, unsigned level, struct slice items,
                           struct error *error);
/* Leaves it with no top page. */
void tree_free(struct tree *tree);

/* The keys from `low` to before `high` or, if `high` is empty, the one key `low`. */
struct bounds {
    struct slice low, high;
};

/* Which items are wanted. */
struct selection {
    const struct bounds *bounds; /* ascending, and apart */
    size_t count;
    uint64_t after; /* pages of this version or an earlier one are left out */
};

/* Takes from the front of `rest` what lies before the child after `index`, and gives the part of
 * that which reaches into this child. */
struct selection selection_for_child(struct selection *rest, const struct page *page, size_t index);

/* Loads the pages that a selection needs, with one call of the source for each level. */
MUST_USE status tree_load(struct tree *tree, struct selection selection, struct error *error);
/* Loads one child of `parent`, unless that is done. */
MUST_USE status tree_load_child(struct tree *tree, struct page *parent, size_t index,
                                struct error *error);

struct visitor {
    status (*item)(void *context, struct slice key, struct slice value, struct error *error);
    status (*page)(void *context, struct slice reference, struct error *error); /* may be NULL */
    void *context;
};

/* Loads a selection, and visits its items in order, and the pages below the top that hold them. */
MUST_USE status tree_scan(struct tree *tree, struct selection selection, struct visitor visitor,
                          struct error *error);
/* Visits the first `limit` items within the bounds, and loads only the pages that lead to them. */
MUST_USE status tree_scan_first(struct tree *tree, struct bounds bounds, size_t limit,
                                struct visitor visitor, struct error *error);
