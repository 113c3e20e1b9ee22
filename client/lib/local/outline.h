/* The shape of a tree that is to be recreated: its entries, and the parents that they imply. */
#pragma once

#include "client/lib/local/entry.h"

struct node {
    const struct entry *entry; /* NULL for a directory that is only implied, as a/b is by a/b/c */
    const char *name;          /* `length` bytes of an entry's name */
    size_t length;
    size_t parent; /* of any node but the first, which is the root */
};

/* All zeros is empty. Each node comes before those under it. */
struct outline {
    struct buffer nodes;
    struct buffer entry_nodes; /* the index of each entry's node */
};

/* `listing` is sorted, has only `root` or what lies under it, and outlives the outline. */
MUST_USE status outline_make(struct outline *outline, const struct listing *listing,
                             const char *root, struct error *error);
void outline_free(struct outline *outline);

static inline size_t outline_size(const struct outline *outline)
{
    return outline->nodes.size / sizeof(struct node);
}

static inline const struct node *outline_node(const struct outline *outline, size_t index)
{
    return (const struct node *)outline->nodes.data + index;
}

static inline size_t outline_index_of(const struct outline *outline, size_t entry)
{
    return ((const size_t *)outline->entry_nodes.data)[entry];
}

static inline enum entry_type node_type(const struct node *node)
{
    return node->entry ? node->entry->type : ENTRY_DIRECTORY;
}
