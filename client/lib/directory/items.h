/* Keys with their values, in order, as a page of the directory holds them. Each key is stored as
 * the number of bytes that it shares with the one before, and the rest. */
#pragma once

#include "common/base/buffer.h"

/* Borrowed bytes. */
struct slice {
    const uint8_t *data;
    size_t size;
};

static inline struct slice slice_of(const struct buffer *buffer)
{
    return (struct slice){buffer->data, buffer->size};
}

/* Bytewise, with a prefix before what extends it. */
int slice_compare(struct slice a, struct slice b);

/* Writes items. All zeros is empty. */
struct items {
    struct buffer bytes, last_key;
    size_t count;
};

void items_free(struct items *items);
void items_clear(struct items *items);
/* The key must come after the last one. */
MUST_USE status items_add(struct items *items, struct slice key, struct slice value,
                          struct error *error);

/* Reads items, which may be hostile. It starts as zeros but for `in`. */
struct item_cursor {
    struct reader in;
    struct buffer key;
    struct slice value;
};

static inline struct item_cursor item_cursor_over(struct slice bytes)
{
    return (struct item_cursor){.in = {bytes.data, bytes.size, false}};
}

void item_cursor_free(struct item_cursor *cursor);
/* Steps to the next item, of which there is one as long as `in.size` is not 0. */
MUST_USE status item_cursor_next(struct item_cursor *cursor, struct error *error);

/* The failure for any part of a directory that breaks its format. */
static inline status directory_malformed(struct error *error)
{
    return FAIL(error, ERR_CORRUPT, "the store's directory is malformed");
}
