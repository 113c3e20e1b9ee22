#include "client/lib/directory/tree_rewrite.h"

#include "common/base/bytes.h"
#include "common/base/scope.h"

/* A page takes one slot, or as many small ones as hold this much. */
#define LEAST_PAGE_BYTES (2 * KIB)
#define ITEM_OVERHEAD 8 /* at most, for the three lengths of an item that fits a page */

struct rewrite {
    struct tree *tree;
    const struct page_writer *writer;
    size_t page_bytes;
};

void updates_free(struct updates *updates)
{
    buffer_free(&updates->log);
    updates->count = 0;
}

/* In the log, an update is the key's size, the key, the value's size and the value. */
status updates_add(struct updates *updates, struct slice key, struct slice value,
                   struct error *error)
{
    TRY(buffer_append_varint(&updates->log, key.size, error));
    TRY(buffer_append(&updates->log, key.data, key.size, error));
    TRY(buffer_append_varint(&updates->log, value.size, error));
    updates->count++;
    return buffer_append(&updates->log, value.data, value.size, error);
}

/* The value that follows a key in the log. */
static struct slice value_after(struct slice key)
{
    struct reader in = {key.data + key.size, SIZE_MAX / 2, false};
    size_t size = reader_varint(&in);
    return (struct slice){in.data, size};
}

static int by_key_then_age(const void *a, const void *b)
{
    struct slice left = ((const struct bounds *)a)->low, right = ((const struct bounds *)b)->low;
    int order = slice_compare(left, right);
    return order != 0 ? order : (left.data > right.data) - (left.data < right.data);
}

/* Fills `keys` with the bounds of each key's last update, in order. */
static status sort_updates(const struct updates *updates, struct buffer *keys, struct error *error)
{
    TRY(buffer_reserve(keys, updates->count * sizeof(struct bounds), error));
    struct bounds *all = (struct bounds *)keys->data;
    struct reader in = {updates->log.data, updates->log.size, false};
    for (size_t i = 0; i < updates->count; i++) {
        size_t size = reader_varint(&in);
        all[i] = (struct bounds){.low = {reader_take(&in, size), size}};
        reader_take(&in, reader_varint(&in));
    }
    qsort(all, updates->count, sizeof *all, by_key_then_age);
    size_t kept = 0;
    for (size_t i = 0; i < updates->count; i++)
        if (i + 1 == updates->count || slice_compare(all[i].low, all[i + 1].low) != 0)
            all[kept++] = all[i];
    keys->size = kept * sizeof *all;
    return OK;
}

static status add_update(struct items *out, struct selection *updates, struct error *error)
{
    struct slice key = updates->bounds++->low, value = value_after(key);
    updates->count--;
    return value.size > 0 ? items_add(out, key, value, error) : OK;
}

static status merge_items(const struct page *page, struct selection updates, struct items *out,
                          struct error *error)
{
    SCOPED(item_cursor_free) struct item_cursor item = item_cursor_over(slice_of(&page->content));
    while (item.in.size > 0) {
        TRY(item_cursor_next(&item, error));
        struct slice key = slice_of(&item.key);
        while (updates.count > 0 && slice_compare(updates.bounds->low, key) < 0)
            TRY(add_update(out, &updates, error));
        if (updates.count == 0 || slice_compare(updates.bounds->low, key) != 0)
            TRY(items_add(out, key, item.value, error));
    }
    while (updates.count > 0)
        TRY(add_update(out, &updates, error));
    return OK;
}

/* Writes `page`, which is not empty, adds it to its parent's items, and empties it. */
static status write_page(const struct rewrite *rewrite, struct items *page, struct items *parent,
                         struct error *error)
{
    SCOPED(item_cursor_free) struct item_cursor first = item_cursor_over(slice_of(&page->bytes));
    SCOPED(buffer_free) struct buffer reference = {0};
    TRY(item_cursor_next(&first, error));
    TRY(rewrite->writer->write(rewrite->writer->context, slice_of(&page->bytes), &reference,
                               error));
    items_clear(page);
    return items_add(parent, slice_of(&first.key), slice_of(&reference), error);
}

/* Empties `items` into pages of about equal size. A page grows past its usual size rather than hold
 * a single item, so that each level has fewer pages than the one below. */
static status write_pages(const struct rewrite *rewrite, struct items *items, struct items *parent,
                          struct error *error)
{
    SCOPED(item_cursor_free) struct item_cursor item = item_cursor_over(slice_of(&items->bytes));
    SCOPED(items_free) struct items page = {0};
    bool whole = items->bytes.size <= rewrite->page_bytes;
    for (size_t share = 0; item.in.size > 0;) {
        size_t left = item.in.size;
        TRY(item_cursor_next(&item, error));
        size_t grown = page.bytes.size + item.key.size + item.value.size + ITEM_OVERHEAD;
        if (!whole && page.count > 1 && (page.bytes.size >= share || grown > rewrite->page_bytes))
            TRY(write_page(rewrite, &page, parent, error));
        if (page.count == 0)
            share = item.key.size + left / divide_up(left, rewrite->page_bytes * 31 / 32);
        TRY(items_add(&page, slice_of(&item.key), item.value, error));
    }
    items_clear(items);
    return page.count > 0 ? write_page(rewrite, &page, parent, error) : OK;
}

static status give_up_child(const struct rewrite *rewrite, struct page *page, size_t index,
                            struct error *error)
{
    TRY(tree_load_child(rewrite->tree, page, index, error));
    return rewrite->writer->release(rewrite->writer->context, page->children[index].reference,
                                    error);
}

/* Adds to `out` the items that take the place of the page's. It calls itself once for each level.
 */
static status rewrite_page(const struct rewrite *rewrite, struct page *page, struct selection rest,
                           struct items *out, struct error *error)
{
    if (page->level == 0)
        return merge_items(page, rest, out, error);
    SCOPED(items_free) struct items loose = {0}; /* of children that have been given up */
    for (size_t i = 0; i < page->child_count; i++) {
        const struct child *child = &page->children[i];
        struct selection part = selection_for_child(&rest, page, i);
        if (part.count > 0 || (loose.count > 0 && loose.bytes.size < rewrite->page_bytes / 4)) {
            TRY(give_up_child(rewrite, page, i, error));
            TRY(rewrite_page(rewrite, child->page, part, &loose, error));
        } else {
            TRY(write_pages(rewrite, &loose, out, error));
            TRY(items_add(out, child->key, child->reference, error));
        }
    }
    return write_pages(rewrite, &loose, out, error);
}

status tree_rewrite(struct tree *tree, const struct updates *updates,
                    const struct page_writer *writer, struct items *top, unsigned *level,
                    struct error *error)
{
    SCOPED(buffer_free) struct buffer keys = {0};
    struct rewrite rewrite = {tree, writer,
                              divide_up(LEAST_PAGE_BYTES, tree->capacity) * tree->capacity};
    TRY(sort_updates(updates, &keys, error));
    struct selection selection = {(struct bounds *)keys.data, keys.size / sizeof(struct bounds), 0};
    TRY(tree_load(tree, selection, error));

    struct page *page = tree->top;
    for (; page->child_count == 1; page = page->children[0].page)
        TRY(give_up_child(&rewrite, page, 0, error));
    TRY(rewrite_page(&rewrite, page, selection, top, error));
    *level = top->count > 0 ? page->level : 0;
    /* The top page has a header too. */
    for (; writer && top->count > 2 && top->bytes.size > rewrite.page_bytes * 7 / 8; ++*level) {
        SCOPED(items_free) struct items below = *top;
        *top = (struct items){0};
        TRY(write_pages(&rewrite, &below, top, error));
    }
    return OK;
}
