/* The functions that call themselves go no deeper than MAX_TREE_LEVEL. */
#include "client/lib/directory/tree.h"

#include "client/lib/directory/extent_format.h"
#include "common/base/scope.h"

static void page_free(struct page *page)
{
    if (!page)
        return;
    for (size_t i = 0; i < page->child_count; i++)
        page_free(page->children[i].page);
    free(page->children);
    buffer_free(&page->content);
    buffer_free(&page->keys);
    free(page);
}

void tree_free(struct tree *tree)
{
    page_free(tree->top);
    tree->top = NULL;
}

static status add_child(struct page *page, const struct item_cursor *item, size_t capacity,
                        struct buffer *children, struct error *error)
{
    struct child child = {.key.size = item->key.size, .reference = item->value};
    struct reader reference = {item->value.data, item->value.size, false};
    for (struct extent extent; reference_next(&reference, capacity, &extent);)
        child.version = extent.version;
    if (reference.failed || child.version == 0)
        return directory_malformed(error);
    TRY(buffer_append(&page->keys, item->key.data, item->key.size, error));
    return buffer_append(children, &child, sizeof child, error);
}

static status list_children(struct page *page, size_t capacity, struct error *error)
{
    SCOPED(item_cursor_free) struct item_cursor item = item_cursor_over(slice_of(&page->content));
    SCOPED(buffer_free) struct buffer children = {0};
    do {
        TRY(item_cursor_next(&item, error));
        TRY(add_child(page, &item, capacity, &children, error));
    } while (item.in.size > 0);
    if (!(page->children = malloc(children.size)))
        return FAIL_MEMORY(error);
    memcpy(page->children, children.data, children.size);
    page->child_count = children.size / sizeof(struct child);
    for (size_t i = 0, at = 0; i < page->child_count; at += page->children[i++].key.size)
        page->children[i].key.data = page->keys.data + at;
    for (size_t i = 1; i < page->child_count; i++)
        page->children[i - 1].limit = page->children[i].key;
    return OK;
}

/* Takes over `content`. `*page` stays NULL after a failure. */
static status page_make(struct page **page, unsigned level, struct buffer *content, size_t capacity,
                        struct error *error)
{
    struct page *made = calloc(1, sizeof *made);
    if (!made)
        return FAIL_MEMORY(error);
    *made = (struct page){.level = level, .content = *content};
    *content = (struct buffer){0};
    status result = level > 0 ? list_children(made, capacity, error) : OK;
    if (result == OK)
        *page = made;
    else
        page_free(made);
    return result;
}

status tree_plant(struct tree *tree, unsigned level, struct slice items, struct error *error)
{
    SCOPED(buffer_free) struct buffer content = {0};
    TRY(buffer_append(&content, items.data, items.size, error));
    return page_make(&tree->top, level, &content, tree->capacity, error);
}

/* Whether all the keys that the bounds hold come before `key`. */
static bool ends_before(const struct bounds *bounds, struct slice key)
{
    return bounds->high.size > 0 ? slice_compare(bounds->high, key) <= 0
                                 : slice_compare(bounds->low, key) < 0;
}

struct selection selection_for_child(struct selection *rest, const struct page *page, size_t index)
{
    struct selection part = *rest;
    if (index + 1 < page->child_count) {
        struct slice next = page->children[index + 1].key;
        for (; rest->count > 0 && ends_before(rest->bounds, next); rest->count--)
            rest->bounds++;
        part.count -= rest->count;
        part.count += rest->count > 0 && slice_compare(rest->bounds->low, next) < 0;
    }
    if (page->children[index].version <= part.after)
        part.count = 0;
    return part;
}

/* Children to load together. */
struct wanted {
    struct buffer children, references, contents;
    unsigned level;
};

static void wanted_free(struct wanted *wanted)
{
    for (size_t i = 0; i < wanted->contents.size / sizeof(struct buffer); i++)
        buffer_free((struct buffer *)wanted->contents.data + i);
    buffer_free(&wanted->children);
    buffer_free(&wanted->references);
    buffer_free(&wanted->contents);
}

static status want(struct wanted *wanted, struct child *child, struct error *error)
{
    if (child->page)
        return OK;
    TRY(buffer_append(&wanted->children, &child, sizeof(struct child *), error));
    return buffer_append(&wanted->references, &child->reference, sizeof child->reference, error);
}

/* Lookups and rewrites rely on the order of keys across pages. It also keeps a page from being
 * listed twice on each level, which would make a few pages stand for 2^40. */
static status check_keys(const struct child *child, struct slice items, struct error *error)
{
    SCOPED(item_cursor_free) struct item_cursor item = item_cursor_over(items);
    TRY(item_cursor_next(&item, error));
    if (slice_compare(slice_of(&item.key), child->key) != 0)
        return directory_malformed(error);
    while (item.in.size > 0)
        TRY(item_cursor_next(&item, error));
    if (child->limit.size > 0 && slice_compare(slice_of(&item.key), child->limit) >= 0)
        return directory_malformed(error);
    return OK;
}

/* Takes over `content`. */
static status fill_child(struct child *child, unsigned level, struct buffer *content,
                         size_t capacity, struct error *error)
{
    TRY(check_keys(child, slice_of(content), error));
    TRY(page_make(&child->page, level, content, capacity, error));
    if (child->page->child_count > 0)
        child->page->children[child->page->child_count - 1].limit = child->limit;
    return OK;
}

static status load_wanted(struct tree *tree, struct wanted *wanted, struct error *error)
{
    size_t count = wanted->references.size / sizeof(struct slice);
    if (count == 0)
        return OK;
    TRY(buffer_resize(&wanted->contents, count * sizeof(struct buffer), error));
    struct buffer *contents = (struct buffer *)wanted->contents.data;
    TRY(tree->source(tree->context, (struct slice *)wanted->references.data, count, contents,
                     error));
    for (size_t i = 0; i < count; i++)
        TRY(fill_child(((struct child **)wanted->children.data)[i], wanted->level, &contents[i],
                       tree->capacity, error));
    return OK;
}

static status gather(struct page *page, struct selection rest, struct wanted *wanted,
                     struct error *error)
{
    for (size_t i = 0; i < page->child_count && rest.count > 0; i++) {
        struct selection part = selection_for_child(&rest, page, i);
        if (part.count > 0)
            TRY(page->level - 1 == wanted->level
                    ? want(wanted, &page->children[i], error)
                    : gather(page->children[i].page, part, wanted, error));
    }
    return OK;
}

status tree_load(struct tree *tree, struct selection selection, struct error *error)
{
    for (unsigned level = tree->top->level; level-- > 0;) {
        SCOPED(wanted_free) struct wanted wanted = {.level = level};
        TRY(gather(tree->top, selection, &wanted, error));
        TRY(load_wanted(tree, &wanted, error));
    }
    return OK;
}

status tree_load_child(struct tree *tree, struct page *parent, size_t index, struct error *error)
{
    SCOPED(wanted_free) struct wanted wanted = {.level = parent->level - 1};
    TRY(want(&wanted, &parent->children[index], error));
    return load_wanted(tree, &wanted, error);
}

/* `*left` counts down the items that may still be visited. */
static status visit_items(const struct page *page, struct selection rest, struct visitor visitor,
                          size_t *left, struct error *error)
{
    SCOPED(item_cursor_free) struct item_cursor item = item_cursor_over(slice_of(&page->content));
    while (item.in.size > 0 && rest.count > 0 && *left > 0) {
        TRY(item_cursor_next(&item, error));
        struct slice key = slice_of(&item.key);
        for (; rest.count > 0 && ends_before(rest.bounds, key); rest.count--)
            rest.bounds++;
        if (rest.count == 0 || slice_compare(rest.bounds->low, key) > 0)
            continue;
        --*left;
        TRY(visitor.item(visitor.context, key, item.value, error));
    }
    return OK;
}

static status visit(struct tree *tree, struct page *page, struct selection rest,
                    struct visitor visitor, size_t *left, struct error *error)
{
    if (page->level == 0)
        return visit_items(page, rest, visitor, left, error);
    for (size_t i = 0; i < page->child_count && rest.count > 0 && *left > 0; i++) {
        struct selection part = selection_for_child(&rest, page, i);
        if (part.count == 0)
            continue;
        if (visitor.page)
            TRY(visitor.page(visitor.context, page->children[i].reference, error));
        TRY(tree_load_child(tree, page, i, error));
        TRY(visit(tree, page->children[i].page, part, visitor, left, error));
    }
    return OK;
}

status tree_scan(struct tree *tree, struct selection selection, struct visitor visitor,
                 struct error *error)
{
    size_t left = SIZE_MAX;
    TRY(tree_load(tree, selection, error));
    return visit(tree, tree->top, selection, visitor, &left, error);
}

status tree_scan_first(struct tree *tree, struct bounds bounds, size_t limit,
                       struct visitor visitor, struct error *error)
{
    return visit(tree, tree->top, (struct selection){&bounds, 1, 0}, visitor, &limit, error);
}
