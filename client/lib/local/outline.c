#include "client/lib/local/outline.h"

#include <string.h>

static bool lies_under(const char *name, const struct node *node)
{
    return strncmp(name, node->name, node->length) == 0 && name[node->length] == '/';
}

/* Adds the entry, after whichever of its parents are missing. */
static status add_entry(struct outline *outline, const struct entry *entry, size_t root_length,
                        struct error *error)
{
    struct node node = {.name = entry->name, .length = root_length};
    if (outline_size(outline) > 0) {
        node.parent = outline_size(outline) - 1;
        while (node.parent > 0 && !lies_under(entry->name, outline_node(outline, node.parent)))
            node.parent = outline_node(outline, node.parent)->parent;
        const struct node *parent = outline_node(outline, node.parent);
        if (node_type(parent) != ENTRY_DIRECTORY || !lies_under(entry->name, parent))
            return FAIL(error, ERR_CORRUPT, "'%s' is stored under what is no directory",
                        entry->name);
        node.length = parent->length + 1 + strcspn(entry->name + parent->length + 1, "/");
    }
    for (; entry->name[node.length]; node.length += 1 + strcspn(node.name + node.length + 1, "/")) {
        TRY(buffer_append(&outline->nodes, &node, sizeof node, error));
        node.parent = outline_size(outline) - 1;
    }
    size_t index = outline_size(outline);
    node.entry = entry;
    TRY(buffer_append(&outline->nodes, &node, sizeof node, error));
    return buffer_append(&outline->entry_nodes, &index, sizeof index, error);
}

status outline_make(struct outline *outline, const struct listing *listing, const char *root,
                    struct error *error)
{
    if (listing_size(listing) == 0)
        return FAIL(error, ERR_NOT_FOUND, "there is nothing under '%s'", root);
    for (size_t i = 0; i < listing_size(listing); i++)
        TRY(add_entry(outline, &listing_entries(listing)[i], strlen(root), error));
    return OK;
}

void outline_free(struct outline *outline)
{
    buffer_free(&outline->nodes);
    buffer_free(&outline->entry_nodes);
}
