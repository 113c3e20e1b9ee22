/* One page of a bucket's keys, in the order of their bytes. */
#pragma once

#include "client/gateway/objects/object.h"
#include "client/lib/directory/directory.h"

struct catalogue_item {
    char *key;
    bool is_prefix; /* it stands for all the keys that start with it, and has nothing else */
    uint64_t size;
    int64_t modified;
    char etag[ETAG_BYTES];
    enum algorithm algorithm;
    bool composite;
};

/* It starts as zeros but for the first four fields, whose texts may be empty. */
struct catalogue {
    const char *prefix;
    const char *delimiter; /* a key that has it after the prefix is cut there */
    const char *after;     /* all items come after this */
    size_t limit;

    struct buffer items;
    bool truncated;
};

static inline struct catalogue_item *catalogue_items(const struct catalogue *catalogue)
{
    return (struct catalogue_item *)catalogue->items.data;
}

static inline size_t catalogue_size(const struct catalogue *catalogue)
{
    return catalogue->items.size / sizeof(struct catalogue_item);
}

/* Replaces the items. Its cost goes by the page, and not by the size of the store. */
MUST_USE status catalogue_fill(struct catalogue *catalogue, struct directory *directory,
                               struct error *error);
/* Leaves the first four fields. */
void catalogue_free(struct catalogue *catalogue);

/* The length of the prefix that stands for `key`, which starts with `prefix`, or 0 if none does. */
size_t common_prefix_length(const char *key, const char *prefix, const char *delimiter);
